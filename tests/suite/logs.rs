//! Logs as other programs save them, and logs that are at fault.

use serde_json::Value;

use crate::support::{Model, read, root, write};

fn with_log(log: &[u8]) -> Model {
    let model =
        Model::new(&read(Model::example("trolley").path).replacen("samples(\"trolley", "samples(\"noise", 1));
    write(model.beside("noise.csv"), &read(root().join("examples/models/trolley.csv")));
    std::fs::write(model.beside("trolley.csv"), log).unwrap();
    model
}

/// Of `t,x[1],x[2],u,d`.
fn clean() -> String {
    read(root().join("examples/models/trolley.csv"))
        .lines()
        .take(30)
        .map(|line| format!("{line}\n"))
        .collect()
}

fn each_line(edit: impl Fn(usize, &str) -> String) -> String {
    clean().lines().enumerate().map(|(index, line)| edit(index + 1, line) + "\n").collect()
}

#[test]
fn every_way_to_save_a_log_gives_the_same_controller() {
    let (clean, header) = (clean(), "t,x[1],x[2],u,d");
    let texts =
        [
            format!("\u{feff}{}", clean.replace('\n', "\r\n")),
            clean.replace(',', ";").replace('.', ","),
            clean.replace(',', "\t").replace('.', ","),
            clean.replace(',', "  "),
            format!("Model,MSO 44\nLog of t x1 x2 u d\n# 2 channels; 4 Hz\n\n{clean}"),
            format!("# saved by NumPy\n# {clean}"),
            clean.replace(header, "Time (s), X 1 ,x_2,\"U\",D"),
            clean.replace(header, "T,x1,x(2),u,d").replace('\n', "\n,,,,\n\n"),
            each_line(|_, line| line.rsplit(',').collect::<Vec<_>>().join(",")),
            each_line(|number, line| {
                if number == 1 { format!(",{line},note") } else { format!("{number},{line},\"so, so\"") }
            }),
            each_line(|number, line| {
                line.replacen(
                    line.split(',').next().unwrap(),
                    if number == 1 { "time" } else { "1 May 12:00" },
                    1,
                )
            }),
        ];
    let utf16 = format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin = [b"Pr\xfcfstand 20 \xb0C\n", clean.as_bytes()].concat();
    let wanted: Value = with_log(clean.as_bytes()).results();
    for log in texts.map(String::into_bytes).into_iter().chain([utf16, latin]) {
        assert_eq!(with_log(&log).results(), wanted, "{}", String::from_utf8_lossy(&log));
    }
}

#[test]
fn a_faulty_log_is_refused_with_its_file_line_and_cause() {
    let cell = |lines: std::ops::Range<usize>, column: usize, text: &dyn Fn(&[&str]) -> String| {
        each_line(|number, line| {
            let mut cells: Vec<&str> = line.split(',').collect();
            let new = text(&cells);
            cells[column] = if lines.contains(&number) { &new } else { cells[column] };
            cells.join(",")
        })
    };
    let number = |text: &str| text.parse::<f64>().unwrap_or(0.0);
    for (log, words) in [
        (cell(9..10, 1, &|_| String::new()), "on line 9, `x[1]` is empty"),
        (cell(9..10, 3, &|_| "NaN".into()), "on line 9, `u` is `NaN`"),
        (cell(9..10, 3, &|_| "-inf".into()), "on line 9, `u` is `-inf`"),
        (cell(9..10, 3, &|_| "1,5".into()), "line 9 has 6 entries"),
        (
            each_line(|number, line| if number == 9 { String::new() } else { line.into() }),
            "on line 10, `t` goes from 1.5 to 2",
        ),
        (cell(9..10, 0, &|_| "1.7123".into()), "the times are uneven: on line 9"),
        (clean().repeat(2), "on line 31, `x[1]` is `x[1]`"),
        (clean().lines().take(5).collect::<Vec<_>>().join("\n"), "it has 4 rows, which is too few"),
        (cell(2..99, 3, &|_| "0".into()), "nothing shows the effect of `u` (lines 2 to 30)"),
        (
            cell(2..99, 3, &|cells| format!("{:.5}", -2.0 * number(cells[2]))),
            "`x[2]` and `u` cannot be told apart",
        ),
        (clean().replace("x[2]", "speed"), "the header on line 1 lacks `x[2]`"),
        (clean().replace("t,x[1]", "x1,X_1"), "it is not clear which column is `x[1]`"),
        (clean().replace("t,x[1],x[2],u,d\n", ""), "it has no header"),
    ] {
        let done = with_log(log.as_bytes()).call(&["design"], "");
        assert!(done.err.contains("trolley.csv: ") && done.err.contains("help: "), "{}", done.err);
        done.fails(1, words);
    }
}

/// With this header and, for each row from 0, this cell in place of `t`.
fn stamped(name: &str, stamp: impl Fn(usize) -> String) -> String {
    each_line(|number, line| {
        let time = if number == 1 { name.to_owned() } else { stamp(number - 2) };
        format!("{time},{}", line.split_once(',').unwrap().1)
    })
}

#[test]
fn dates_and_clocks_vouch_for_the_rows_as_numbers_do() {
    let wanted = with_log(clean().as_bytes()).results();
    // Each passes the end of a minute, a day or a month.
    let stamps: [fn(usize) -> String; 6] = [
        |k| format!("2024-02-29T12:{:02}:{:05.2}Z", (k + 230) / 240, ((k + 230) % 240) as f64 / 4.0),
        |k| format!("{:02}:{:02}", (k + 1430) / 60 % 24, (k + 1430) % 60),
        |k| format!("{:02}.{:02}.2024", (k + 9) % 29 + 1, 2 + (k + 9) / 29),
        |k| format!("{}/{}/2023", 1 + (k + 9) / 31, (k + 9) % 31 + 1),
        |k| format!("{}-{:02}", 2020 + k / 12, 1 + k % 12),
        |k| format!("{} sec", k as f64 / 4.0),
    ];
    for stamp in stamps {
        assert_eq!(with_log(stamped("time", stamp).as_bytes()).results(), wanted, "{}", stamp(0));
        for (log, words) in [
            (stamped("time", |k| stamp(k + usize::from(k >= 7))), "uneven: on line 9"),
            (stamped("time", |k| stamp(28 - k)), "run backwards"),
            (
                stamped("time", |k| if k == 7 { "n/a".to_owned() } else { stamp(k) }),
                "on line 9, `t` is `n/a`",
            ),
        ] {
            with_log(log.as_bytes()).call(&["design"], "").fails(1, words);
        }
    }
}

#[test]
fn without_times_no_row_vanishes_and_no_name_shifts() {
    let untimed = each_line(|_, line| line.split_once(',').unwrap().1.to_owned());
    let wanted = with_log(untimed.as_bytes()).results();
    let tabbed = untimed.replace(',', "\t");
    let indexed: String = untimed.lines().enumerate().map(|(k, line)| format!("{k},{line}\n")).collect();
    for log in [
        format!("#\t{tabbed}"),
        format!("%\t{tabbed}"),
        indexed.replacen('0', "#", 1),
        indexed.replacen('0', "", 1).replace(',', "\t"),
        untimed.replace("x[1],x[2],u", "x[1] (m),x[2] [m/s],u (N)"),
        format!("{untimed},,,\n,,,\n"),
    ] {
        assert_eq!(with_log(log.as_bytes()).results(), wanted, "{log}");
    }
    for row in [",,,", "#NV,1,1,1", "#WERT!,1,1,1", "#¡VALOR!,1,1,1", "####,1,1,1", "# 1,1,1,1", "1,1,1"] {
        let mut lines: Vec<&str> = untimed.lines().collect();
        lines[8] = row;
        with_log(lines.join("\n").as_bytes()).call(&["design"], "").fails(1, "line 9");
    }
}

#[test]
fn times_may_be_rounded_and_another_period_is_warned_of() {
    let retimed = each_line(|number, line| match number {
        1 => line.into(),
        _ => format!("{:.2},{}", number as f64 / 15.0, line.split_once(',').unwrap().1),
    });
    with_log(retimed.as_bytes()).call(&["design"], "").fails(0, "but the plant's period is 0.25");
}
