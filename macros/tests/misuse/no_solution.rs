ctl_macros::controller! {
    plant P {
        time discrete;  state a, b;  input u;
        next(a) = 2 * a;
        next(b) = b + u;
    }
    controller C for P { observe a, b;  minimize a^2 + b^2 + u^2; }
}

fn main() {}
