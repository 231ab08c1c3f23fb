fn main() -> std::process::ExitCode {
    bier_pce::main()
}
