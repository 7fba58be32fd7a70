ctl_macros::controller!(
    r"plant P { time discrete;  state x;  input u;
      next(x) = x' + u; }"
);

fn main() {}
