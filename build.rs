//! Generates the parsers and points the linker at Z3.

fn main() {
    lalrpop::Configuration::new()
        .set_in_dir("grammar")
        .emit_rerun_directives(true)
        .process()
        .expect("the grammars are LR(1)");
    let home = std::env::var("HOME").expect("HOME is set");
    let folder = format!("{home}/.local/share/rplc/z3-5.5.0.0");
    println!("cargo:rustc-link-search=native={folder}");
    println!("cargo:rustc-link-arg=-Wl,-rpath,{folder}");
}
