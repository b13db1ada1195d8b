//! The `rplc` command.

#[global_allocator]
static ALLOCATOR: rplc::cli::Allocator = rplc::cli::Allocator;

fn main() {
    rplc::cli::main()
}
