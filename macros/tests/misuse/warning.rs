#![deny(deprecated)]

ctl_macros::controller! {
    plant P { time discrete;  state x[2];  input u;  next(x) = [1, 0.1; 0, 1] * x + [0; 0.1] * u; }
    controller C for P { observe x;  minimize x[2]^2 + u^2;  terminal x[2]^2;  horizon 5;  require u <= 1; }
}

fn main() {}
