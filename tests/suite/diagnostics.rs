//! Each line of refusals.txt is a faulty model, with the code, the words and the place of its diagnostic.

use crate::support::{Model, read, root};

#[test]
fn each_fault_is_refused_in_its_place_with_advice() {
    let table = read(root().join("tests/refusals.txt"));
    let (mut base, mut faults) = ("", Vec::new());
    for line in table.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let [code, words, old, new] = line.split(" | ").collect::<Vec<_>>()[..] else {
            base = line;
            Model::new(base).call(&["design"], "").ok();
            continue;
        };
        assert!(base.contains(old), "no `{old}` in {base}");
        let marked = base.replacen(old, new, 1);
        let column = marked.chars().position(|mark| mark == '¦').expect(line) + 1;
        let done = Model::new(&marked.replace('¦', "")).call(&["design"], "");
        let wanted = [&format!("ctl::{code}\n"), words, &format!("model.ctl:1:{column}]"), "help: "];
        if done.status != Some(1)
            || !done.out.is_empty()
            || !wanted.iter().all(|text| done.err.contains(text))
        {
            faults.push(format!("{line}\nat column {column}, but:\n{}", done.err));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
