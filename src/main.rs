fn main() -> std::process::ExitCode {
    lsga::App::new().main()
}
