//! The texts that are generated from the table of parameters. With `GENERATE=1`, these tests write them.

use std::path::Path;

use fanlight_model::{PARAMETERS, Role};

/// Checks what stands between `start` and the next `end` in a file of the repository.
fn assert_generated(file: &str, [start, end]: [&str; 2], expected: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(file);
    let text = std::fs::read_to_string(&path).unwrap();
    let (before, rest) = text.split_once(start).unwrap();
    let (found, after) = rest.split_once(end).unwrap();
    if std::env::var_os("GENERATE").is_some() {
        std::fs::write(path, [before, start, expected, end, after].concat()).unwrap();
    } else {
        assert_eq!(found, expected, "{file}: run `GENERATE=1 cargo test --release --test model generated`");
    }
}

#[test]
fn cloudfront_knows_every_parameter() {
    for (list, role) in [("PARAMETERS", Role::Picture), ("IGNORED", Role::Ignored)] {
        let rows = PARAMETERS.iter().filter(|row| row.role == role);
        let mut names: Vec<&str> = rows.map(|row| row.name).collect();
        names.sort_unstable();
        let start = format!("const {list} = ");
        assert_generated("infra/terraform/modules/cdn/classify.js", [&start, ";"], &format!("{names:?}"));
    }
}

#[test]
fn the_manual_has_every_parameter() {
    let rows: String =
        PARAMETERS.iter().map(|row| format!("\n| `{}` | {} |", row.name, row.meaning)).collect();
    assert_generated("docs/renditions.md", ["| Parameter | Meaning |\n|---|---|", "\n\n"], &rows);
}
