ctl_macros::controller! {
    plant P {
        time discrete;  state x[2];  input u;
        next(x) = [1 2 3; 4 5 6] * x + [0; 1] * u;
    }
}

fn main() {}
