//! `load` of the files in tests/arrays.

use crate::support::{Model, assert_near, root, write};

/// A plant whose next state is the loaded value, by columns.
fn loading(arguments: &str, columns: usize) -> Model {
    let entries: Vec<String> =
        (1..=columns).map(|j| format!("M * eye({columns})[1..{columns}, {j}]")).collect();
    let size = if columns == 3 { 6 } else { 2 };
    let model = Model::new(&format!(
        "const M = load({arguments});  plant P {{ time discrete;  state x[{size}];  next(x) = [{}]; }} scenario S for P {{ steps 1; }}",
        entries.join("; ")
    ));
    let name = arguments.split('"').nth(1).unwrap();
    std::fs::copy(root().join("tests/arrays").join(name), model.beside(name)).unwrap();
    model
}

#[test]
fn numpy_and_matlab_files_give_their_matrices() {
    for arguments in [
        r#""rows.npy""#,
        r#""columns.npy""#,
        r#""one.mat""#,
        r#""plain.mat", "A""#,
        r#""packed.mat", "A""#,
        r#""packed.mat", "single_precision""#,
    ] {
        assert_near(&loading(arguments, 3).simulate()["final_mean"], &[1.5, 4.0, -2.0, 5.0, 3.0, -6.0], 0.0);
    }
    assert_near(&loading(r#""flat.npy""#, 1).simulate()["final_mean"], &[-3.0, 300.0], 0.0);
    assert_near(&loading(r#""plain.mat", "k""#, 1).simulate()["final_mean"], &[-3.0, -3.0], 0.0);
}

#[test]
fn what_is_no_real_matrix_is_refused() {
    for (arguments, words) in [
        (r#""cube.npy""#, "3 dimensions"),
        (r#""complex.npy""#, "other than real numbers"),
        (r#""rows.npy", "A""#, "has no name"),
        (r#""plain.mat""#, "its variables are: `note`, `z`"),
        (r#""plain.mat", "B""#, "its variables are"),
        (r#""packed.mat", "z""#, "complex numbers in `z`"),
        (r#""plain.mat", "s""#, "a sparse matrix"),
        (r#""plain.mat", "cell""#, "a cell, struct"),
        (r#""old.mat""#, "version 5 to 7"),
    ] {
        loading(arguments, 3).call(&["check"], "").fails(1, words);
    }
}

#[test]
fn of_octaves_text_only_one_full_matrix_is_read() {
    let model = Model::new(
        "plant P { time discrete;  state x[2];  next(x) = load(\"a.txt\") * [1; 10]; } scenario S for P { steps 1; }",
    );
    let save =
        |text: &str| write(model.beside("a.txt"), &format!("# Created by Octave 7.3.0\n# name: A\n{text}"));
    let full = "# type: matrix\n# rows: 2\n# columns: 2\n 1 2\n 3 4\n\n\n";
    save(full);
    assert_near(&model.simulate()["final_mean"], &[21.0, 43.0], 0.0);
    for (text, words) in [
        ("# type: diagonal matrix\n# rows: 2\n# columns: 2\n1\n4\n".to_owned(), "on line 3, Octave saved"),
        (
            "# type: sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n1 1 5\n".to_owned(),
            "on line 3, Octave saved",
        ),
        ("# type: matrix\n# ndims: 3\n 1 1 2\n 1\n 2\n".to_owned(), "on line 3, Octave saved"),
        (format!("{full}# name: B\n{full}"), "on line 10, a second variable"),
        (full.replace(" 3 4\n", ""), "line 3 announces"),
    ] {
        save(&text);
        model.call(&["check"], "").fails(1, words);
    }
}

#[test]
fn a_file_that_is_cut_short_is_refused_and_a_damaged_one_is_no_crash() {
    for (name, arguments) in
        [("rows.npy", r#""rows.npy""#), ("one.mat", r#""one.mat""#), ("packed.mat", r#""packed.mat", "k""#)]
    {
        let model = loading(arguments, if name == "packed.mat" { 1 } else { 3 });
        let whole = std::fs::read(model.beside(name)).unwrap();
        for place in (0..whole.len()).step_by(whole.len() / 30) {
            std::fs::write(model.beside(name), &whole[..place]).unwrap();
            model.call(&["check"], "").fails(1, "ctl::file");
            std::fs::write(model.beside(name), [&whole[..place], &[0xff], &whole[place + 1..]].concat())
                .unwrap();
            assert!(matches!(model.call(&["check"], "").status, Some(0 | 1)), "{name} at {place}");
        }
    }
}
