//! The tables, workspaces and calls of the runtime's solvers.

use std::fmt::Debug;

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
        let (precision, real, tables) =
            (self.program.precision, self.real.clone(), &self.program.problems[index]);
        let (sizes, group) = (tables.sizes, self.array_type(qp::LANES));
        let (groups, count) =
            (format_ident!("groups_{}", self.fields.len()), size(sizes.groups(tables.rows.len())));
        let zeros = quote!(runtime::qp::Aligned([[0.0; runtime::qp::LANES]; #count]));
        self.fields.push((groups.clone(), quote!(runtime::qp::Aligned<[#group; #count]>), zeros));
        let (member, vacant) = (quote!(runtime::qp::Member<#real>), quote!(runtime::qp::Member::VACANT));
        let members = self.workspace("members", member, vacant, sizes.capacity);
        let indices = self.workspace("indices", quote!(u16), quote!(0), sizes.capacity + 1);

        let entries = tables.rows.iter().map(|row| {
            let reals = [row.scale, row.give, row.softness].map(|value| number(precision, value));
            let places = [row.start as usize, row.length.into(), row.next_call.into()].map(size);
            quote!(runtime::qp::Row::new(#(#reals,)* #(#places),*))
        });
        let count = size(tables.rows.len());
        let rows = self.constant("rows", quote!([runtime::qp::Row<#real>; #count]), quote!([#(#entries),*]));
        let named = [
            ("lower", &tables.lower),
            ("upper", &tables.upper),
            ("normals", &tables.normals),
            ("shifts", &tables.shifts),
            ("calm", &tables.calm),
        ];
        let [lower, upper, normals, shifts, calm] = named.map(|(purpose, groups)| {
            let (count, entries) =
                (size(groups.len()), arrays(precision, groups.iter().map(|group| &group[..])));
            self.constant(
                purpose,
                quote!(runtime::qp::Aligned<[#group; #count]>),
                quote!(runtime::qp::Aligned(#entries)),
            )
        });
        let (sizes, reach, parameter) =
            (tokens(&format!("{sizes:?}")), number(precision, tables.reach), self.place(parameter));
        // A reply has the status of the last QP.
        let status = (index + 1 == self.program.problems.len()).then(|| quote!(let status =));
        quote! {
            let problem = runtime::qp::Problem {
                sizes: runtime::qp::#sizes,
                rows: &#rows,
                lower: &#lower.0,
                upper: &#upper.0,
                normals: &#normals.0,
                shifts: &#shifts.0,
                calm: &#calm.0,
                reach: #reach,
            };
            let workspace = runtime::qp::Workspace { groups: &mut self.#groups.0, members: #members, indices: #indices };
            #status runtime::qp::solve(&problem, &#parameter, workspace, &mut #target);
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
