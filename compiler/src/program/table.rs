//! Constants that depend on the mode, the delay or the step.

use ctl_numerics::Matrix;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Selector {
    Mode,
    Delay,
    Step,
}

/// Each selector's value, from 0.
#[derive(Clone, Copy, Debug, Default)]
pub struct Indices {
    pub mode: usize,
    pub delay: usize,
    pub step: usize,
}

impl Indices {
    pub fn in_mode(mode: usize) -> Self {
        Self { mode, ..Self::default() }
    }

    pub fn of(&mut self, selector: Selector) -> &mut usize {
        match selector {
            Selector::Mode => &mut self.mode,
            Selector::Delay => &mut self.delay,
            Selector::Step => &mut self.step,
        }
    }
}

/// How generated code multiplies by a table.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// Each product is written out.
    Written,
    /// A loop over the entries that are not zero, or over all.
    Sparse,
    Dense,
}

/// A constant, or one for each value of some selectors.
#[derive(Clone, Debug)]
pub struct Table<Entry = Matrix> {
    /// Each with its length; the last varies fastest. An axis's last entry serves for all later ones.
    pub axes: Vec<(Selector, usize)>,
    pub entries: Vec<Entry>,
}

impl<Entry> Table<Entry> {
    pub fn over(axes: &[(Selector, usize)], entries: Vec<Entry>) -> Self {
        Self { axes: axes.iter().copied().filter(|(_, length)| *length > 1).collect(), entries }
    }

    pub fn map<'t, Other>(&'t self, function: impl FnMut(&'t Entry) -> Other) -> Table<Other> {
        Table { axes: self.axes.clone(), entries: self.entries.iter().map(function).collect() }
    }

    /// Of the entry that applies.
    pub fn position(&self, mut indices: Indices) -> usize {
        let position = |outer: usize, &(selector, length): &(Selector, usize)| {
            outer * length + (*indices.of(selector)).min(length - 1)
        };
        self.axes.iter().fold(0, position)
    }

    pub fn at(&self, indices: Indices) -> &Entry {
        &self.entries[self.position(indices)]
    }
}

impl Table {
    pub fn by(selector: Selector, entries: impl IntoIterator<Item = Matrix>) -> Self {
        let mut entries: Vec<Matrix> = entries.into_iter().collect();
        while matches!(&entries[..], [.., before, last] if before == last) {
            entries.pop();
        }
        Self::over(&[(selector, entries.len())], entries)
    }

    /// From a table for each value of the selector. Each of those is constant, or has the `inner` axes.
    pub fn nested(selector: Selector, tables: &[Table], inner: &[(Selector, usize)]) -> Self {
        let inner = if tables.iter().all(|table| table.axes.is_empty()) { &[] } else { inner };
        let count = inner.iter().map(|(_, length)| length).product();
        let entries = tables.iter().flat_map(|table| table.entries.iter().cycle().take(count).cloned());
        Self::over(&[&[(selector, tables.len())], inner].concat(), entries.collect())
    }

    /// The entries of its first matrix that are not zero.
    pub fn products(&self) -> usize {
        self.entries[0].as_slice().iter().filter(|&&entry| entry != 0.0).count()
    }

    pub fn form(&self) -> Form {
        let (products, is_sparse) =
            (self.products(), 4 * self.products() <= self.entries[0].as_slice().len());
        match (self.axes.is_empty(), is_sparse) {
            // The optimiser takes minutes over some thousands of products.
            (true, true) if products > 400 => Form::Sparse,
            (true, _) if is_sparse || products <= 100 => Form::Written,
            _ => Form::Dense,
        }
    }

    pub fn is_zero(&self) -> bool {
        self.entries.iter().all(Matrix::is_zero)
    }
}

impl<Entry> From<Entry> for Table<Entry> {
    fn from(entry: Entry) -> Self {
        Self { axes: Vec::new(), entries: vec![entry] }
    }
}
