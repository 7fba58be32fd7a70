//! The tables, workspaces and calls of the runtime's solvers.

use std::fmt::Debug;

use ctl_numerics::nearest_point::Tables;
use ctl_runtime::{cone, qp};
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::literals::{arrays, number, size, tokens};
use super::step::Emitter;
use crate::program::Vector;

impl Emitter<'_> {
    /// A field of the controller that starts as zeros.
    fn workspace(
        &mut self,
        purpose: &str,
        entry: TokenStream,
        zero: TokenStream,
        length: usize,
    ) -> TokenStream {
        let (name, length) = (format_ident!("{purpose}_{}", self.fields.len()), size(length));
        self.fields.push((name.clone(), quote!([#entry; #length]), quote!([#zero; #length])));
        quote!(&mut self.#name)
    }

    /// A table of integers, or of tuple structs of them, which read back as they print.
    fn printed<Entry: Debug>(&mut self, purpose: &str, entry: TokenStream, entries: &[Entry]) -> Ident {
        let length = size(entries.len());
        self.constant(purpose, quote!([#entry; #length]), tokens(&format!("{entries:?}")))
    }

    pub fn nearest_point(&mut self, target: &Ident, parameter: Vector, index: usize) -> TokenStream {
        let (program, real) = (self.program, self.real.clone());
        let Tables { variables, rows, fixed_rows, normals, shifts, reach, iterations } =
            &program.problems[index];
        let reals = self.workspace("reals", real.clone(), quote!(0.0), qp::reals(*variables, rows.len()));
        let indices = self.workspace("indices", quote!(u16), quote!(0), qp::indices(*variables, rows.len()));
        let value = |value: f64| number(program.precision, value);
        let entries = rows.iter().map(|row| {
            let (lower, upper, give, start, end) = (
                value(row.lower),
                value(row.upper),
                value(row.give),
                size(row.start as usize),
                size(row.end as usize),
            );
            quote!(runtime::qp::Row::new(#lower, #upper, #give, #start, #end))
        });
        let (row_count, group_count, group) =
            (size(rows.len()), size(normals.len()), self.array_type(qp::LANES));
        let rows =
            self.constant("rows", quote!([runtime::qp::Row<#real>; #row_count]), quote!([#(#entries),*]));
        let normals = self.constant(
            "normals",
            quote!([#group; #group_count]),
            arrays(program.precision, normals.iter().map(|group| &group[..])),
        );
        let (shifts, parameter) = (self.constant_array("shifts", shifts), self.place(parameter));
        let (variables, fixed_rows, reach, iterations) =
            (size(*variables), size(*fixed_rows), value(*reach), size(*iterations as usize));
        quote! {
            let problem = runtime::qp::Problem {
                variables: #variables,
                rows: &#rows,
                fixed_rows: #fixed_rows,
                normals: &#normals,
                shifts: &#shifts,
                reach: #reach,
                iterations: #iterations,
            };
            let status = runtime::qp::solve(&problem, &#parameter, #reals, #indices, &mut #target);
        }
    }

    pub fn cone_program(&mut self, target: &Ident, replacements: Vector, index: usize) -> TokenStream {
        let problem = self.program.cone_programs[index].problem();
        let cone::Sizes { slacks, scratch } = problem.sizes;
        let workspace = self.workspace("workspace", self.real.clone(), quote!(0.0), problem.workspace());
        self.imports.extend(quote!(
            use runtime::cone::{Block, Column, Entry, Kind};
        ));
        let blocks = format!("{:?}", problem.blocks).replace("Block(", "Block(Kind::");
        let count = size(problem.blocks.len());
        let blocks = self.constant("blocks", quote!([Block; #count]), tokens(&blocks));
        let columns = self.printed("columns", quote!(Column), problem.columns);
        let entries = self.printed("entries", quote!(Entry), problem.entries);
        let offsets = self.printed("offsets", quote!(u32), problem.offsets);
        let curvatures = self.printed("curvatures", quote!([u16; 2]), problem.curvatures);
        let values = self.constant_array("values", problem.values);
        let varying = self.printed("varying", quote!(u32), problem.varying);
        let profile = self.printed("profile", quote!(u32), problem.profile);
        let (slacks, scratch, replacements) = (size(slacks), size(scratch), self.place(replacements));
        quote! {
            let problem = runtime::cone::Problem {
                blocks: &#blocks,
                columns: &#columns,
                entries: &#entries,
                offsets: &#offsets,
                curvatures: &#curvatures,
                values: &#values,
                varying: &#varying,
                profile: &#profile,
                sizes: runtime::cone::Sizes { slacks: #slacks, scratch: #scratch },
            };
            let status = runtime::cone::solve(&problem, &#replacements, #workspace, &mut #target).status();
        }
    }
}
