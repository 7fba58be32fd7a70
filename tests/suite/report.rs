//! `ctlc simulate --report`

use std::process::Command;

use regex_lite::Regex;

use crate::support::{Model, call, captures, read, simulated, write};

fn report(model: &Model, more: &[&str]) -> (Model, String) {
    let scratch = Model::new("");
    model
        .call(
            &[&["simulate", "--report", scratch.beside("report.html").to_str().unwrap()], more].concat(),
            "",
        )
        .ok();
    let page = read(scratch.beside("report.html"));
    (scratch, page)
}

const RIVALS: &str = "
    plant P { time discrete;  state x;  input u;  noise w ~ normal(0, 0.04);  next(x) = x + u + w;  output y = 2 * x; }
    controller Free for P { observe x;  minimize x^2 + u^2; }
    controller Bound for P { observe x;  minimize x^2 + u^2;  horizon 5;  require 3 * u >= -0.6;  require /* <script> */ x <= 0.1; }
    scenario A for Free { start x = 1;  steps 20;  runs 50; }
    scenario B for Bound { start x = 1;  steps 20;  runs 50; }";

#[test]
fn a_page_stands_alone_and_has_the_limits_the_poles_and_a_comparison() {
    let (_, page) = report(&Model::new(RIVALS), &[]);
    for wanted in [
        "Controllers on P",
        "u <small>limited at -0.2<",
        "y <small>limited at 0.2<",
        "<td>BROKEN</td>",
        "<td>kept</td>",
        "Poles",
        "the closed loop is stable",
        "x &lt;= 0.1",
    ] {
        assert!(page.contains(wanted), "{wanted}");
    }
    let outside = Regex::new(r#"<script|src=|url\(|href="[^#]|NaN"#).unwrap();
    assert_eq!(outside.find(&page).map(|found| found.as_str()), None);
    assert_eq!(page, report(&Model::new(RIVALS), &["--threads", "1"]).1);
}

#[test]
fn a_reference_is_drawn_on_its_follower_and_an_estimate_on_its_state() {
    let plant = "time discrete;  state x[2];  input u;  noise w[2] ~ normal(0, 0.01);
        next(x) = [0.9, 0.1; 0, 0.8] * x + [0; 1] * (u + w[1]);  output y = 2 * x[1] + w[2];";
    for (statements, follower) in [
        ("track y == goal;  minimize u^2 + quad(x, 1);", "y"),
        ("minimize u^2 + 3 * (x[2] - goal)^2;", "x[2]"),
    ] {
        let controller = format!("reference goal;  observe y;  {statements}");
        let (_, page) =
            report(&simulated(plant, &controller, "set goal = if(t == 5, 1e31, 1);  steps 9;"), &[]);
        assert_eq!(captures(r"<figcaption>(\S+) <small>green is goal", &page), [[follower]]);
        assert!(!page.contains("<figcaption>goal") && page.contains("invalid_observation"), "{page}");
        // The bands of the two states' estimates.
        assert_eq!(captures::<0>(r##"<polygon [^>]*fill="#E69F00""##, &page).len(), 2);
    }
}

#[test]
fn a_run_that_diverges_rests_or_has_one_step_is_still_drawn() {
    for (motion, steps) in [("1e30 * x + 1", 50), ("x", 1000), ("1e-200 + 0 * x", 1), ("1e15 + 0 * x", 3)] {
        let model = Model::new(&format!(
            "plant P {{ time discrete;  state x;  next(x) = {motion}; }} scenario S for P {{ steps {steps};  runs 2; }}"
        ));
        assert_eq!(report(&model, &[]).1.matches("<svg").count(), 1);
    }
}

/// Leaves in the title: the charts that are drawn at a useful size, all charts, whether the page is too wide, and what it fetched.
const MEASURE: &str = "<script>
    const charts = [...document.querySelectorAll('figure svg')];
    const drawn = charts.filter(chart => chart.getBoundingClientRect().width > 250 && chart.getBBox().height > 200 && chart.querySelector('text'));
    const page = document.documentElement;
    document.title = [drawn.length, charts.length, page.scrollWidth > page.clientWidth, performance.getEntriesByType('resource').length];
</script>";

#[test]
#[ignore = "needs chromium-headless-shell"]
fn a_browser_draws_every_chart_within_the_window_and_prints_the_page() {
    for (example, heading) in [
        ("cart", "Limits"),
        ("oven", "Step responses"),
        ("failing_drive", "Modes"),
        ("lander", "Cost of a run"),
        ("picker", "Cost of each trial"),
    ] {
        let (scratch, page) = report(&Model::example(example), &[]);
        write(scratch.beside("measured.html"), &(page.clone() + MEASURE));
        let browser = |arguments: &[&str]| {
            // The sandbox does not start as root, and the page is our own.
            let mut command = Command::new("chromium-headless-shell");
            call(
                command
                    .current_dir(scratch.beside(""))
                    .arg("--no-sandbox")
                    .args(arguments)
                    .arg("measured.html"),
                "",
            )
            .ok()
        };
        let charts = page.matches("<figure>").count();
        for window in ["--window-size=1200,900", "--window-size=600,900"] {
            let shown = browser(&["--dump-dom", window]);
            assert!(
                charts >= 4
                    && shown.contains(heading)
                    && shown.contains(&format!("<title>{charts},{charts},false,0</title>")),
                "{example}: {:.300}",
                shown
            );
        }
        browser(&["--print-to-pdf=page.pdf"]);
        assert!(std::fs::read(scratch.beside("page.pdf")).unwrap().starts_with(b"%PDF"));
    }
}
