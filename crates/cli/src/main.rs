//! The `plugindex` command.

fn main() -> std::process::ExitCode {
    plugindex::main()
}
