//! Solves the Riccati equation in a JSON file repeatedly, and prints the least time and the solution.

use std::error::Error;
use std::time::Instant;

use ctl_numerics::riccati::Equation;
use ctl_numerics::{Matrix, Time};
use serde_json::json;

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args().nth(1).ok_or("name a file holding [is discrete, repeats, A, B]")?;
    let (is_discrete, repeats, a, b): (bool, usize, Vec<Vec<f64>>, Vec<Vec<f64>>) =
        serde_json::from_slice(&std::fs::read(path)?)?;
    let (a, b) = (Matrix::from_rows(&a), Matrix::from_rows(&b));
    let (q, r) = (Matrix::identity(b.rows()), Matrix::identity(b.cols()));
    let equation = Equation::new(if is_discrete { Time::Discrete } else { Time::Continuous }, a, b, q, r);
    let (mut seconds, mut p) = (f64::INFINITY, Vec::new());
    for _ in 0..repeats {
        let start = Instant::now();
        let solution = equation.solve().ok_or("no solution")?;
        seconds = seconds.min(start.elapsed().as_secs_f64());
        p = solution.p.as_slice().to_vec();
    }
    println!("{}", json!({ "seconds": seconds, "p": p }));
    Ok(())
}
