//! `plugindex` under the name that existing pipelines call.

fn main() -> std::process::ExitCode {
    plugindex::main()
}
