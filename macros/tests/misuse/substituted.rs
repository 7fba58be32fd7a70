macro_rules! with_pole {
    ($pole:expr) => {
        ctl_macros::controller! { const A = [1 -$pole]; }
    };
}

with_pole!(7);

fn main() {}
