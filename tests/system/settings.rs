//! Flags, variables and `fanlight.toml`.

use fanlight_tests::process::run;
use fanlight_tests::site::Site;

#[test]
fn a_bad_setting_stops_the_start_and_is_named() {
    let site = Site::with(&[]);
    run(&mut site.serve_command(&["--target", "101"])).assert_fails_with("--target");
    run(site.serve_command(&[]).env("FANLIGHT_IDLE_TIMEOUT", "30"))
        .assert_fails_with("FANLIGHT_IDLE_TIMEOUT: \"30\" is not valid: expected a duration");
    let file = site.root.path().join("fanlight.toml");
    let cases = [
        ("tagret = 70", "\"tagret\" is not a setting; did you mean target?"),
        ("effort = \"high\"", "effort: \"high\" is not valid: expected one of fast, balanced, small"),
        ("cache_size_bytes = 2GB", "go in straight quotes"),
        ("[cache]\nhot_threshold = 1", "there are no sections"),
    ];
    for (text, message) in cases {
        std::fs::write(&file, text).unwrap();
        run(site.serve_command(&[]).current_dir(site.root.path())).assert_fails_with(message);
    }
}
