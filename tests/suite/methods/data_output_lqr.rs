use super::{model, recorded};
use crate::support::{assert_near, number, read, write};

const TONES: &str =
    "sample 0.01;  steps 800;  probe u = sin(t) + sin(2.3 * t) + sin(5.1 * t) + sin(0.4 * t) + sin(7.7 * t);";

fn learner(order: usize, outputs: usize, options: &str) -> String {
    format!(
        "plant P {{ time continuous;  unknown A[{order}, {order}], B[{order}, 1], C[{outputs}, {order}];  state x[{order}];  input u;
            der(x) = A * x + B * u;  output y = C * x; }}
        controller L for P {{ observe y;  data \"log.csv\";  minimize quad(y, 3) + u^2;  sample 0.001;  method data_output_lqr {{ {options} }} }}"
    )
}

#[test]
fn a_scalar_plant_has_the_closed_form_by_both_iterations() {
    for (a, options) in [(1.0_f64, "algorithm = policy;"), (0.0, ""), (-1.0, "algorithm = value;")] {
        let truth = format!("time continuous;  state x;  input u;  der(x) = {a} * x + u;  output y = x;");
        let options = format!("filter_poles = -9; {options}");
        let results = recorded(&truth, &format!("{TONES} start x = 2;"), &learner(1, 1, &options)).results();
        let speed = (a * a + 3.0).sqrt();
        assert_near(&results["cost"], &[4.0 * (a + speed)], 1e-4);
        assert_near(&results["abscissa"], &[-speed], 1e-5);
    }
}

#[test]
fn two_outputs_in_unlike_units_cost_what_lqr_does_and_a_wrong_order_is_refused() {
    let truth = "time continuous;  state x[3];  input u;  der(x) = [0, 1, 0; -2, 0.1, 1; 0, 0, -3] * x + [0; 0; 2] * u;  output y = [x[1]; 100 * x[3]];";
    let learned = recorded(truth, &format!("{TONES} start x = [1; 0; 0];"), &learner(3, 2, ""));
    let p = model(truth, "observe x;  minimize quad(y, 3) + u^2;").results();
    assert_near(&learned.results()["cost"], &[number(&p["P"][0][0])], 1e-4 * number(&p["P"][0][0]));
    for (order, words) in [(2, "no linear plant of this order"), (4, "unless the plant has fewer states")] {
        write(&learned.path, &learner(order, 2, ""));
        learned.call(&["design"], "").fails(1, words);
    }
    write(&learned.path, &learner(3, 2, "").replace("sample 0.001", "sample 0.5"));
    learned.call(&["design"], "").fails(1, "stable when sampled every 0.5");
    write(&learned.path, &read(&learned.path).replace(".csv\"", ".csv\" held"));
    learned.call(&["design"], "").fails(1, "must be smooth");
}
