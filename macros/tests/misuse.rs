//! Each program in `misuse` must fail with the message beside it. `TRYBUILD=overwrite` writes those anew.

#[test]
fn errors_underline_the_offending_tokens() {
    trybuild::TestCases::new().compile_fail("tests/misuse/*.rs");
}
