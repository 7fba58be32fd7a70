ctl_macros::controller! {
    plant P { time discrete;  state speed;  input u;  next(speed) = sped + u; }
}

fn main() {}
