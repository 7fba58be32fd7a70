use ctl_dsl::ast::{Expr, ExprKind, Item};
use ctl_dsl::{FileId, parse};

/// The expression with every grouping made explicit.
fn show(expr: &Expr) -> String {
    let join = |items: &[Expr], by: &str| items.iter().map(show).collect::<Vec<_>>().join(by);
    match &expr.kind {
        ExprKind::Number(value) => value.to_string(),
        ExprKind::Name(text) | ExprKind::Text(text) => text.clone(),
        ExprKind::Hole => "?".into(),
        ExprKind::Matrix(rows) => {
            format!("[{}]", rows.iter().map(|row| join(row, ",")).collect::<Vec<_>>().join(";"))
        }
        ExprKind::List(items) => format!("{{{}}}", join(items, ",")),
        ExprKind::Lambda(names, body) => format!("|{}|{}", names.len(), show(body)),
        ExprKind::Call(name, arguments) => format!("{}({})", name.text, join(arguments, ",")),
        ExprKind::Index(value, indices) => format!("{}[{}]", show(value), join(indices, ",")),
        ExprKind::Negate(value) => format!("(-{})", show(value)),
        ExprKind::Range(first, last) => format!("({}..{})", show(first), show(last)),
        ExprKind::Arithmetic(first, rest) => rest
            .iter()
            .fold(show(first), |left, (operator, right)| format!("({left} {operator:?} {})", show(right))),
        ExprKind::Comparison(first, rest) => rest
            .iter()
            .fold(show(first), |left, (relation, right)| format!("{left} {relation:?} {}", show(right))),
    }
}

fn assert_reads(cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        let items =
            parse(&format!("const c = {text};"), FileId(0)).unwrap_or_else(|e| panic!("{text}: {e:?}"));
        let [Item::Constant(constant)] = &items[..] else { panic!("{text} is not one constant") };
        assert_eq!(show(&constant.value), *expected, "{text}");
    }
}

#[test]
fn precedence() {
    assert_reads(&[
        ("-x^2", "(-(x Power 2))"),
        ("2^-1 * 3", "((2 Power (-1)) Multiply 3)"),
        ("a - b - c / d * e", "((a Subtract b) Subtract ((c Divide d) Multiply e))"),
        ("x[1..n + 1]^2", "(x[(1..(n Add 1))] Power 2)"),
        ("-1 <= x[2] <= a + 3", "(-1) AtMost x[2] AtMost (a Add 3)"),
        ("A[r] [p] * f (x)", "(A[r][p] Multiply f(x))"),
        ("g(0, |a, b| a * b)", "g(0,|2|(a Multiply b))"),
        ("a /* one /* two */ */ + // three\n b", "(a Add b)"),
    ]);
}

#[test]
fn numbers() {
    assert_reads(&[
        ("{2, 2., .5, 3e-1, 1.E2, 1_000, −4, 1e−1}", "{2,2,0.5,0.3,100,1000,(-4),0.1}"),
        ("1..3", "(1..3)"),
    ]);
}

#[test]
fn space_separates_elements_as_in_matlab() {
    assert_reads(&[
        ("[1 -2]", "[1,(-2)]"),
        ("[1 - 2]", "[(1 Subtract 2)]"),
        ("[1-2]", "[(1 Subtract 2)]"),
        ("[1- 2]", "[(1 Subtract 2)]"),
        ("[a (b)]", "[a,b]"),
        ("[a(b) a [1]]", "[a(b),a,[1]]"),
        ("[(1 -2) f(1 -2)]", "[(1 Subtract 2),f((1 Subtract 2))]"),
        ("[a *b\u{a0}+c]", "[(a Multiply b),c]"),
        ("[1 /* note */ 2]", "[1,2]"),
        ("[1, 2,; 3, 4;]", "[1,2;3,4]"),
    ]);
}

#[test]
fn line_breaks_end_rows_except_beside_commas_and_operators() {
    assert_reads(&[
        ("[\n1 2\n-3 4\n]", "[1,2;(-3),4]"),
        ("[1 2 // first\r\n3 4]", "[1,2;3,4]"),
        ("[1 /* a\nb */ 2]", "[1;2]"),
        ("[1,\n2\n, 3]", "[1,2,3]"),
        ("[1 +\n2\n- 3]", "[((1 Add 2) Subtract 3)]"),
        ("[1;\n\n2]", "[1;2]"),
    ]);
}

#[test]
fn one_row_brackets_are_rows_as_in_numpy() {
    assert_reads(&[
        ("[[1, 2], [3, 4]]", "[[1,2];[3,4]]"),
        ("[[1 2]\n [3 4]]", "[[1,2];[3,4]]"),
        ("[[1; 2], [3; 4]]", "[[1;2],[3;4]]"),
        ("[[1], [2]; [3], [4]]", "[[1],[2];[3],[4]]"),
    ]);
}

#[test]
fn every_statement_parses() {
    let text = r#"
        import "other.ctl";
        plant P {
            time discrete(0.1); time discrete; time continuous;
            state state[4], slope; input u; next(x) = 1; der(x) = 1; output y = x;
            let f = slope slope [0, 1];
            noise w[2] ~ samples("w.csv") in box(-1, 1); disturbance d[2] in box(0, 1);
            param a in [2, 5] nominal 3; param F[2, 2] in ball(1);
            mode r in {a, b} ~ markov([?, 1; 0, 1]); delay d in 0..10 ~ random_walk(1);
            unknown A[2, 2], B[2, 1] near B0; field psi ~ gaussian(|z| z, |a, b| a); population 100;
        }
        controller C for P {
            observe x, preview(d); minimize x^2; terminal quantile(e, 0.99); horizon 20;
            require prob(always(x <= 1)) >= 0.9; require poles in disk(0, 1); require poles <= 1;
            prefer x <= 1 weight 1000; reference goal[2]; track y == goal; linearize x = pi, u = 0;
            sample 0.01; sample at [0, 1]; sample at; method m; method m { a = 1; b = true; } precision f32;
            initial x = 1; initial estimate(x) ~ normal(0, 1); final cov(x) <= S; discount 0.1;
            data difference "a.csv" held; data "b.csv"; baseline u = -x; trial 10;
            player one { observe y; play u = -y; minimize quad(x, ?); }
        }
        scenario S for C {
            steps 1; duration 8; trials 5; start x = 1, r = a; set a = sin(t); probe u ~ normal(0, 1);
            probe u = t; runs 2; seed 7; plant Q; sample 0.1;
        }"#;
    let items = parse(text, FileId(0)).unwrap();
    let [Item::Import(path), Item::Plant(plant), Item::Controller(controller), Item::Scenario(scenario)] =
        &items[..]
    else {
        panic!("wrong items: {items:?}");
    };
    assert_eq!(path.text, "other.ctl");
    assert_eq!(
        (plant.statements.len(), controller.statements.len(), scenario.statements.len()),
        (18, 26, 11)
    );
}

#[test]
fn errors_say_where_and_what_to_do() {
    let deep = format!("const a = {}1{};", "(".repeat(100), ")".repeat(100));
    for (text, place, advice) in [
        ("const a = 1; % note", "%", "use `//`"),
        ("plant P { # note\n }", "#", "use `//`"),
        ("const a = A' * P;", "'", "transpose"),
        ("const a = [1 2]';", "'", "transpose"),
        ("const a = A.T;", ".", "transpose"),
        ("const a = 2x;", "2x", "2 * x"),
        ("const a = 2 x;", "x", "write `*`"),
        ("const a = 2 (x);", "2 (x)", "write `*`"),
        ("const a = b^c^d;", "b^c", "(a^b)^c"),
        ("const a = b ** 2;", "*", "`^`"),
        ("const a = b .* c;", ".", "diag"),
        ("const a = b[1:2];", ":", "1..3"),
        ("const a = 1..2..3;", "1..2", "no step"),
        ("const a = 1e999;", "1e999", "too large"),
        ("const a = 7\nconst b = 2;", "7", "`;` is missing"),
        ("const a = (1 + 2;", ";", "`)`"),
        ("const a = 1 + ;", ";", "expected a value"),
        ("const a = load(\"x);", "\"", "never closed"),
        ("const a = 1; /* open", "/*", "never closed"),
        ("cosnt a = 1;", "cosnt", "did you mean `const`"),
        ("plant P { stat x; }", "stat", "did you mean `state`"),
        ("plant P { time discret; }", "discret", "did you mean `discrete`"),
        ("plant P { state x;\ncontroller C for P {}", "controller", "close the block"),
        ("controller C for P { minimise x; }", "minimise", "did you mean `minimize`"),
        ("controller C for P { require x < 1; }", "<", "`<=`"),
        ("controller C for P { require |u| <= 1; }", "<", "`abs(x)`"),
        ("const a = 2 * |b|;", "|", "`abs(x)`"),
        ("scenario S for C { horizon 3; }", "horizon", "steps, duration"),
        (&deep, "(", "levels deep"),
    ] {
        let error = parse(text, FileId(0)).expect_err(text);
        let span = error.span().unwrap();
        let words = format!("{} {}", error.message, error.help.unwrap_or_default());
        assert_eq!(&text[span.start..span.end], place, "{text}: {words}");
        assert!(words.contains(advice), "{text}: {words}");
    }
}

/// A grammar that tried each level in two ways would never finish these.
#[test]
fn a_fault_deep_in_brackets_is_found() {
    for (level, depth) in [("[1 + ", 60), ("[1\n- ", 60), ("(|a| |b| a + ", 20), ("f(|a| a * ", 31)] {
        let text = format!("const a = {}@;", level.repeat(depth));
        let span = parse(&text, FileId(0)).unwrap_err().span().unwrap();
        assert_eq!(&text[span.start..span.end], "@", "{level}");
    }
}
