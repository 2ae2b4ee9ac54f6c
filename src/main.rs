fn main() -> std::process::ExitCode {
    lsga::main()
}
