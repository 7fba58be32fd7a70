ctl_macros::controller! {
    plant P {
        time discrete
        state x;
    }
}

fn main() {}
