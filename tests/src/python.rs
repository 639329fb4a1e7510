//! The scripts in `tests/python`, which bring Pillow and Chromium in as independent judges.

use std::path::Path;
use std::process::Command;

pub fn script(name: &str) -> Command {
    let tests = Path::new(env!("CARGO_MANIFEST_DIR"));
    let python = tests.join("../.tools/tests/bin/python");
    assert!(python.exists(), "the tests' Python environment is missing: scripts/test makes it");
    let mut command = Command::new(python);
    command.arg(tests.join("python").join(name));
    command
}
