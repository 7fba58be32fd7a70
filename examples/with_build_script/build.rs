fn main() -> Result<(), ctl_compiler::Error> {
    ctl_compiler::generate("../models/pendulum.ctl")
}
