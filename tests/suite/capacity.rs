//! Models far beyond the stated limits. Without its refusal, each would take minutes or gigabytes.

use crate::support::{Model, in_parallel, write};

fn with(plant: &str, controller: &str, rest: &str) -> String {
    format!(
        "plant P {{ time discrete;  state x[2];  input u;  {plant}  next(x) = 0.5 * x + [0; 1] * u * g; }}
        controller C for P {{ observe x;  minimize quad(x, 1) + u^2;  {controller} }}  {rest}"
    )
}

fn each(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect()
}

#[test]
fn what_is_too_large_is_refused_briefly() {
    let (plain, big) = ("let g = 1;", "const A = ones(2000, 2000);");
    let cases = [
        ("4 MiB of its own text", " ".repeat(5 << 20)),
        ("64 levels deep", format!("const a = {}1;", "(".repeat(100_000))),
        ("nested definitions", each(300, |i| format!("const a{i} = a{};\n", i + 1))),
        (
            "entries in one value",
            format!(
                "const a = ones(2, 2);{}",
                each(9, |i| format!("const a{0}_ = kron(a{0}, a{0});", "_".repeat(i)))
            ),
        ),
        ("entries in one value", "const a = diag(ones(1000000, 1));".to_owned()),
        ("terms in all values", format!("{big} const b = A * A;")),
        ("terms in all values", format!("{big} const b = diag({}A);", "A, ".repeat(1000))),
        ("terms in all values", with("let g = 1;  let h = (x[1] * ones(300, 300))^2;", "", "")),
        ("terms in all values", with("let g = 1;  let h = inv(x[1] * ones(12, 12));", "", "")),
        ("states, of inputs or of noises", with("let g = 1;  state y[1900];", "", "")),
        ("states, of inputs or of noises", with("let g = 1;  noise w[1900] ~ normal(0, 1);", "", "")),
        ("output entries", with("let g = 1;  output y = ones(3000, 1);", "", "")),
        (
            "truncated law",
            with("let g = 1;  noise w[99] ~ truncated_normal(0, eye(99) + ones(99, 99), -9, 9);", "", ""),
        ),
        ("modes", with("let g = 1;  mode r in 1..1000 ~ markov(eye(1000));", "", "")),
        ("parameter vertices", with("param p[40] in [1, 2];  let g = ones(1, 40) * p;", "", "")),
        (
            "over all modes",
            with(
                "param p[9] in [1, 2];  let g = ones(1, 9) * p;  mode r in 1..9 ~ markov(eye(9));",
                "observe r;",
                "",
            ),
        ),
        (
            "an SDP's matrices",
            with(
                "param p[10] in [1, 2];  let g = ones(1, 10) * p;  state y[9];  next(y) = 0.5 * y;",
                "observe y;",
                "",
            ),
        ),
        (
            "at least 10800 million operations",
            with(
                "let g = 1;  state y[21];  next(y) = 0.5 * y;",
                "observe y;  horizon 400;  initial x ~ normal(1, 0.1);  final mean(x[2]) == 0;",
                "",
            ),
        ),
        ("steps in a horizon", with(plain, "horizon 1e9;", "")),
        ("a controller's tables", with(plain, "horizon 9000;  require abs(u) <= 1;", "")),
        (
            "a controller's tables",
            with(
                "let g = 1;  state y[18];  noise w[18] ~ normal(0, 1);  next(y) = 0.5 * y + w;",
                "observe y;  horizon 6;  require prob(u <= 1) >= 0.9;  method covariance_mpc;",
                "",
            ),
        ),
        ("a controller's limits", with(plain, "horizon 2;  require ones(100000, 1) * u <= 1;", "")),
        (
            "plants, controllers and scenarios",
            with(plain, "", &each(1000, |i| format!("scenario S{i} for C {{ steps 1; }}\n"))),
        ),
        ("steps in a run", with(plain, "", "scenario S for C { duration 1e300; }")),
        ("in all runs", with(plain, "", "scenario S for C { steps 1e7;  runs 1e8; }")),
    ];
    let faults = in_parallel(&cases, |(words, text)| {
        let done =
            Model::new(text).call(&[if text.contains("scenario") { "simulate" } else { "design" }], "");
        let is_refused = done.status == Some(1)
            && done.err.contains("ctl::limit")
            && done.err.contains(words)
            && done.err.len() < 5000;
        (!is_refused).then(|| format!("wanted `{words}`: {:.600}\n", done.err))
    });
    assert_eq!(faults.into_iter().flatten().collect::<String>(), "");
}

#[test]
fn a_fault_on_a_huge_line_or_in_a_huge_name_has_its_place() {
    let long = "n".repeat(70_000);
    for (text, words) in [
        (format!("const {long} = 1; const b = c;"), "model.ctl:1:70023: c"),
        (format!("const {long} = {long}m;"), "ctl::name"),
    ] {
        let done = Model::new(&text).call(&["check"], "");
        assert!(done.err.len() < 5000);
        done.fails(1, words);
    }
}

#[test]
fn a_table_is_counted_before_it_is_read() {
    let model = Model::new("const A = load(\"a.csv\");");
    // The separator first shows far down.
    let late = "1\n".repeat(200) + &("1,".repeat(1000) + "\n").repeat(4100);
    for (table, words) in [(late, "entries in one value"), ("1,".repeat(2_100_000), "bytes in one line")] {
        write(model.beside("a.csv"), &table);
        model.call(&["check"], "").fails(1, words);
    }
    std::fs::File::create(model.beside("a.csv")).unwrap().set_len(65 << 20).unwrap();
    model.call(&["check"], "").fails(1, "64 MiB through `load`");
}

#[test]
fn an_array_is_refused_by_its_count_and_a_header_is_sought_near_the_top() {
    let model = Model::new("const A = load(\"a.npy\");");
    // The file is too short for its shape, which only a reader that converts it all would say.
    let header = "{'descr': '|u1', 'fortran_order': False, 'shape': (9000, 9000)}";
    let bytes = [b"\x93NUMPY\x01\0", &[header.len() as u8, 0][..], header.as_bytes(), &vec![0; 4_100_000]];
    std::fs::write(model.beside("a.npy"), bytes.concat()).unwrap();
    model.call(&["check"], "").fails(1, "entries in one value");

    let model =
        Model::new("plant P { time discrete;  state x;  noise w ~ samples(\"a.csv\");  next(x) = w; }");
    for (title_lines, status) in [(1, 0), (2, 1)] {
        write(model.beside("a.csv"), &(("a".repeat(600_000) + "\n").repeat(title_lines) + "w\n1\n2\n"));
        assert_eq!(model.call(&["check"], "").status, Some(status));
    }
}

#[test]
fn imports_may_meet_but_not_loop() {
    let model = Model::new("import \"left.ctl\";  import \"right.ctl\";  const b = a;");
    ["left.ctl", "right.ctl"].iter().for_each(|name| write(model.beside(name), "import \"base.ctl\";"));
    write(model.beside("base.ctl"), "const a = 1;");
    model.call(&["check"], "").ok();
    for back in ["base.ctl", "./right.ctl", "model.ctl"] {
        write(model.beside("base.ctl"), &format!("const a = 1;  import \"{back}\";"));
        model.call(&["check"], "").fails(1, "the imports form a cycle");
    }
}

#[test]
fn the_tables_of_an_online_sdp_are_counted_before_anything_is_solved() {
    let model = Model::new(
        "plant P { time discrete;  state x[12];  input u[3];  mode r in 1..8 ~ markov(kron(eye(2), ones(4, 4) / 4));
                   next(x) = 0.9 * x + ones(12, 3) * u; }
        controller C for P { observe x, r;  minimize quad(x, 1) + quad(u, 1);  require abs(u) <= 1;
                             method robust_jump_mpc; }",
    );
    model.call(&["check"], "").fails(1, "27 times for each of 8 modes");
}
