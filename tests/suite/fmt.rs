//! `rplc fmt`.

use std::fs;

use crate::support::Folder;

const UNTIDY: &str = "fn main(){\nlet x=1; // one\n}";
const TIDY: &str = "fn main() {\n    let x = 1; // one\n}\n";

#[test]
fn check_names_the_files_that_formatting_then_changes() {
    let folder = Folder::new();
    let untidy = folder.write("untidy.rpl", UNTIDY);
    folder.write("tidy.rpl", TIDY);
    let checked = folder.rplc(["fmt", "--check", "tidy.rpl", "untidy.rpl"]);
    assert_eq!((checked.code, &*checked.stdout), (1, "untidy.rpl:1: not formatted\n"));
    assert_eq!(fs::read_to_string(&untidy).unwrap(), UNTIDY);

    assert_eq!(folder.rplc(["fmt", "."]).code, 0);
    assert_eq!(fs::read_to_string(&untidy).unwrap(), TIDY);
    assert_eq!(folder.rplc(["fmt", "--check", "."]).code, 0);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn a_file_with_a_syntax_error_is_left_alone() {
    let folder = Folder::new();
    let (broken, other) = (folder.write("a.rpl", "fn main(){ x = ; }"), folder.write("b.rpl", UNTIDY));
    let ran = folder.rplc(["fmt", "."]);
    assert!(ran.code == 2 && ran.stderr.contains("E0004"), "{ran:?}");
    assert_eq!([broken, other].map(|path| fs::read_to_string(path).unwrap()), ["fn main(){ x = ; }", TIDY]);
}

#[test]
fn encoding_and_line_endings_are_kept() {
    let folder = Folder::new();
    let path = folder.write("a.rpl", b"// caf\xe9\r\nfn main(){}\r\n");
    assert_eq!(folder.rplc(["fmt", "a.rpl"]).code, 0);
    assert_eq!(fs::read(path).unwrap(), b"// caf\xe9\r\nfn main() { }\r\n");
}

#[cfg(unix)]
#[test]
fn links_and_permissions_are_kept() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = Folder::new();
    let path = folder.write("a.rpl", UNTIDY);
    fs::set_permissions(&path, fs::Permissions::from_mode(0o640)).unwrap();
    symlink("a.rpl", folder.path().join("link.rpl")).unwrap();
    assert_eq!(folder.rplc(["fmt", "link.rpl"]).code, 0);
    assert!(folder.path().join("link.rpl").is_symlink());
    assert_eq!(fs::read_to_string(&path).unwrap(), TIDY);
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
fn standard_input_goes_to_standard_output() {
    let folder = Folder::new();
    let input = fs::File::open(folder.write("a.rpl", UNTIDY)).unwrap();
    assert_eq!(crate::support::run(crate::support::rplc(["fmt", "-"]).stdin(input)).stdout, TIDY);
}
