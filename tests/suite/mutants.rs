//! Seeded slips in good models and data files: each gives a design or a diagnostic, and formatting changes neither.

use ctl_numerics::random::Random;

use crate::support::{Done, Model, captures, files, in_parallel, read, root, seeds};

/// Quick to design.
const MODELS: [&str; 10] =
    ["cart", "conveyor", "failing_drive", "heaters", "lift", "mast", "oven", "pendulum", "servo", "spring"];
/// What may replace a token, which `§` stands for. Between brackets, the space around a sign has a meaning.
const SLIPS: [&str; 20] = [
    "",
    "0",
    "-§",
    "1e300",
    "1e-300",
    "inf",
    "§ §",
    "[§; §]",
    "{§, §}",
    "transpose(§)",
    "§^2",
    "sin(§)",
    "§ -0",
    "§ - 0",
    "§-0",
    "\n§",
    "§\n",
    "( § )",
    "§/* */",
    "§ // \n",
];

/// The code of its diagnostic, if it has one.
fn verdict(done: &Done, what: &str) -> Option<String> {
    let code = captures(r"ctl::(\w+)", &done.err).pop().map(|[code]| code);
    assert!(done.status == Some(0) || (done.status == Some(1) && code.is_some()), "{what}\n{}", done.err);
    code.filter(|_| done.status == Some(1))
}

#[test]
fn a_slip_in_a_model_is_designed_or_refused_alike_before_and_after_formatting() {
    let designed = in_parallel(&seeds(160), |&seed| {
        let random = &mut Random::new(seed, 0);
        let text = read(Model::example(MODELS[seed as usize % MODELS.len()]).path);
        let mut tokens: Vec<String> = captures::<1>(r"//.*|([\w.]+|\s+|.)", &text).concat();
        let is_wanted = |token: &str| {
            token.starts_with(|c: char| if seed % 3 == 0 { !c.is_whitespace() } else { c.is_ascii_digit() })
        };
        let places: Vec<usize> = (0..tokens.len()).filter(|&place| is_wanted(&tokens[place])).collect();
        let token = &mut tokens[places[random.below(places.len())]];
        *token = SLIPS[random.below(SLIPS.len())].replace('§', token);

        let model = Model::new(&tokens.concat());
        let outcome = || {
            let done = model.call(&["design", "--json"], "");
            let results = |done: Done| {
                Vec::from_iter(
                    done.json()["controllers"]
                        .as_object()
                        .unwrap()
                        .values()
                        .map(|design| design["results"].clone()),
                )
            };
            verdict(&done, &read(&model.path)).map_or_else(|| Ok(results(done)), Err)
        };
        let before = outcome();
        if verdict(&model.call(&["fmt"], ""), &tokens.concat()).is_none() {
            assert_eq!(before, outcome(), "{}", tokens.concat());
        } else {
            assert_eq!(before, Err("syntax".to_owned()), "{}", tokens.concat());
        }
        before.is_ok()
    });
    let share = designed.iter().filter(|is_designed| **is_designed).count() as f64 / designed.len() as f64;
    assert!((0.3..0.8).contains(&share), "{share}");
}

#[test]
fn a_damaged_array_file_is_read_or_refused() {
    let paths = [
        files("tests/arrays", ".npy"),
        files("tests/arrays", ".mat"),
        vec![root().join("examples/models/trolley.csv")],
    ]
    .concat();
    in_parallel(&seeds(100), |&seed| {
        let (random, path) = (&mut Random::new(seed, 0), &paths[seed as usize % paths.len()]);
        let (name, mut bytes) = (path.file_name().unwrap().to_str().unwrap(), std::fs::read(path).unwrap());
        let place = random.below(bytes.len().min(300));
        match seed % 4 {
            0 => bytes.truncate(place),
            _ => bytes[place] = [0, 1, 0x7f, 0xff, b'9', b','][random.below(6)],
        }
        let model = Model::new(&format!("const A = load(\"{name}\");"));
        std::fs::write(model.beside(name), bytes).unwrap();
        verdict(&model.call(&["check"], ""), &format!("{name}, seed {seed}"));
    });
}
