fn main() -> std::process::ExitCode {
    ctl_compiler::cli::main()
}
