//! Transitions that are counted in a log.

use super::recorded;
use crate::support::{Model, assert_cost, assert_near, number, numbers, write};

const CHAIN: &str = "unknown T[2, 2];  mode link in {got, lost} ~ markov(T);";
const REGULATE: &str = "observe x, link;  minimize x^2 + u^2;";

fn learner(chain: &str, pole: f64, controller: &str, log: &str) -> Model {
    let model = Model::new(&format!(
        "plant P {{ time discrete;  state x;  input u;  disturbance d;  {chain}  next(x) = {pole} * x + {{1, 0}}[link] * u + d; }}
         controller C for P {{ data \"log.csv\";  {controller} }}
         scenario S for C {{ steps 30;  runs 3000; }}"
    ));
    write(model.beside("log.csv"), log);
    model
}

/// Each round has 5 steps from got to got, and one each from got to lost, from lost to lost and from lost to got.
fn rounds(count: usize) -> String {
    format!("link\n{}got\n", "got\ngot\ngot\ngot\ngot\ngot\nlost\nlost\n".repeat(count))
}

#[test]
fn every_jump_method_designs_as_if_the_ratios_had_been_written() {
    let written = "mode link in {got, lost} ~ markov([5 / 6, 1 / 6; 0.5, 0.5]);";
    let sensor = "noise w ~ normal(0, 1);  output y = x + w;";
    for (more, controller, method) in [
        ("", REGULATE, "jump_lqr"),
        (sensor, "observe y, link;  minimize x^2 + u^2;", "jump_lqr"),
        ("", "observe x, link;  minimize x^2 + u^2;  horizon 3;  require abs(u) <= 1;", "jump_mpc"),
        (sensor, "observe y, link;  minimize x^2 + u^2;  horizon 3;  require abs(u) <= 1;", "jump_mpc"),
        ("", "observe x, past(link, 1);  minimize x^2 + u^2;", "stochastic_lqr"),
        ("", "observe x, link;  minimize gain(d, [x; u]);", "hinf"),
    ] {
        let learnt = learner(&format!("{CHAIN} {more}"), 1.1, controller, &rounds(100));
        let design = learnt.design();
        assert_eq!(design["method"], method);
        assert_near(&design["results"]["transitions"], &[5.0 / 6.0, 1.0 / 6.0, 0.5, 0.5], 1e-15);
        assert!(number(&design["results"]["confidence"]) > 0.99, "{controller}");
        let text =
            crate::support::read(&learnt.path).replace(CHAIN, written).replace("data \"log.csv\";", "");
        assert_near(&design["results"]["K"], &numbers(&Model::new(&text).results()["K"]), 1e-9);
    }
}

#[test]
fn a_scenario_moves_the_mode_as_the_log_does() {
    let model = learner(CHAIN, 1.1, &format!("{REGULATE}  initial x = 1, link = lost;"), &rounds(100));
    assert_cost(&model.simulate(), number(&model.results()["cost"]));
}

#[test]
fn the_confidence_is_the_posterior_probability_of_stability() {
    // With a deadbeat gain the loop is stable while a stay in `lost` has a probability below 1/pole². After one stay and one
    // return its posterior is Beta(1.5, 1.5), whose law is that of a semicircle.
    let pole = (1.0_f64 / 0.75).sqrt();
    let below = 0.5 + (0.5 * 0.75_f64.sqrt() + 0.5_f64.asin()) / std::f64::consts::PI;
    let cheap = "observe x, link;  minimize x^2 + 1e-9 * u^2;";
    let short = learner(CHAIN, pole, cheap, &rounds(1));
    assert_near(&short.results()["confidence"], &[below], 0.04);
    assert!(short.call(&["design"], "").err.contains("from only 9 rows"));
    assert_eq!(learner(CHAIN, pole, cheap, &rounds(100)).call(&["design"], "").err, "");
}

#[test]
fn labels_and_numbers_are_read_alike_and_known_entries_stay() {
    let transitions =
        |chain: &str, log: &str| learner(chain, 0.9, REGULATE, log).results()["transitions"].take();
    for log in [
        "link\ngot\ngot\nlost\ngot\n",
        "# a title\nt;Link;note\n0;1;a\n1;1;b\n2;2,0;c\n3;1;d\n",
        "link\r\n\"GOT\"\r\nGot\r\n2\r\ngot\r\n",
    ] {
        assert_near(&transitions(CHAIN, log), &[0.5, 0.5, 1.0, 0.0], 0.0);
    }
    let log = "link\ngot\ngot\ngot\ngot\nlost\n";
    assert_near(
        &transitions("unknown a;  mode link in {got, lost} ~ markov([1 - a, a; 0.3, 0.7]);", log),
        &[0.75, 0.25, 0.3, 0.7],
        0.0,
    );
    assert_near(
        &transitions("unknown p[2];  mode link in {got, lost} ~ independent(p);", log),
        &[0.8, 0.2, 0.8, 0.2],
        0.0,
    );
    // A label may be the column's own name.
    let own = "unknown T[2, 2];  mode link in {up, link} ~ markov(T);";
    assert_near(
        &transitions(own, "link\nlink\nlink\nup\nup\nup\nlink\n"),
        &[2.0 / 3.0, 1.0 / 3.0, 0.5, 0.5],
        0.0,
    );
}

#[test]
fn a_log_that_does_not_show_the_chain_is_refused() {
    for (log, words) in [
        ("link\ngot\ngot\n", "`link` is never lost"),
        ("link\ngot\nlost\nlost\n", "never seen to leave lost"),
        ("link\n1\n0\n", "on line 3, `link` is 0"),
        ("link\ngot\nlots\n", "on line 3, `link` is `lots`"),
        ("t,link\n0,got\n1,lost\n2,got\n4,got\n5,got\n", "line 5"),
        ("mode\ngot\n", "no header"),
    ] {
        learner(CHAIN, 0.9, REGULATE, log).call(&["design"], "").fails(1, words);
    }
    let stays = "unknown a;  mode link in {got, lost} ~ markov([1 - a, a; 0, 1]);";
    learner(stays, 0.9, REGULATE, &rounds(1))
        .call(&["design"], "")
        .fails(1, "on line 10, `link` becomes got");
}

#[test]
fn rates_allow_for_two_jumps_between_rows() {
    let plant = |chain: &str| {
        format!("time continuous;  state x;  input u;  {chain}  der(x) = -x + {{1, 0}}[link] * u;")
    };
    let model = recorded(
        &plant("mode link in {got, lost} ~ markov([-2, 2; 3, -3]);"),
        "sample 0.1;  steps 20000;",
        &format!("plant P {{ {} }} controller C for P {{ {REGULATE}  data \"log.csv\"; }}", plant(CHAIN)),
    );
    // Jumps over the time spent would give about 1.6 and 2.4.
    assert_near(&model.results()["transitions"], &[-2.0, 2.0, 3.0, -3.0], 0.2);
}
