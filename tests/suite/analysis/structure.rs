use crate::support::Model;

/// On one line.
fn explained(text: &str) -> String {
    Model::new(text).call(&["explain"], "").ok().split_whitespace().collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_says(text: &str, wanted: &[&str]) {
    let said = explained(text);
    wanted.iter().for_each(|words| assert!(said.contains(words), "no `{words}` in: {said}"));
}

#[test]
fn a_transfer_function_has_the_roots_of_its_polynomials() {
    assert_says(
        "plant P { time continuous;  input u;  output y = tf([-1, 2], [1, 2, 5], 3) * tf([1, 4], [100, 1, 0]) * u; }",
        &[
            "poles 0, -0.01, -1 ± 2i",
            "to `y` 2 (unstable), -4",
            "controllable yes",
            "observable yes",
            "without the dead times",
        ],
    );
    assert_says(
        "plant P { time discrete;  input u;  output y = tf([1, -0.5], [1, -1.2], 2) * u; }",
        &["in z", "poles 1.2 (unstable), 0 (2 times)", "to `y` 0.5 controllable yes observable yes"],
    );
}

#[test]
fn a_zero_of_several_inputs_is_none_of_a_single_path() {
    // Rosenbrock's plant, whose determinant is (1 − s) / ((s + 1)²(s + 3)).
    let plant = "plant P { time continuous;  input a, b;
        output y = [tf(1, [1, 1]) * a + tf(2, [1, 3]) * b; tf(1, [1, 1]) * (a + b)]; }";
    assert_says(plant, &["to `y` 1 (unstable) controllable"]);
}

#[test]
fn what_is_not_controllable_or_observable_is_named_in_any_units() {
    for unit in [1.0, 1e-8] {
        let text = format!(
            "plant P {{ time continuous;  state a, b, drift;  input u;
                der(a) = -a + u;  der(b) = -b + {unit} * u;  der(drift) = 0.5 * drift + a;  output y = a + b / {unit};  output far = drift; }}
             controller C for P {{ observe y;  law u = -y;  minimize drift^2; }}"
        );
        assert_says(
            &text,
            &[
                "controllable no no input reaches the pole at -1, which moves `a` and `b`; it is stable observable yes, from the outputs",
                "no, from what is observed nothing sees the pole at 0.5 (unstable), which moves `drift`; no feedback can make it stable",
            ],
        );
    }
}

#[test]
fn each_mode_has_its_own_poles_at_the_operating_point() {
    let text = "plant P { time continuous;  state angle, rate;  input u;  mode r in {on, off} ~ markov([-1, 1; 9, -9]);
            der(angle) = rate;  der(rate) = -4 * sin(angle) + {1, 0}[r] * u; }";
    assert_says(
        text,
        &[
            "linearised at zero",
            "mode on poles 0 ± 2i controllable yes",
            "mode off poles 0 ± 2i controllable no",
        ],
    );
    let upright = format!(
        "{text}  controller C for P {{ observe angle, rate, r;  linearize angle = pi;  minimize (angle - pi)^2 + u^2; }}"
    );
    assert_says(&upright, &["at the operating point of `C`", "poles 2 (unstable), -2"]);
}
