//! The `rplc` command.

fn main() {
    rplc::cli::main()
}
