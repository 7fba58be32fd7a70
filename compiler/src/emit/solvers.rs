//! The tables, workspaces and calls of the runtime's solvers.

use std::fmt::Debug;

use ctl_numerics::nearest_point::{Objective, Tables};
use ctl_runtime::{cone, qp};
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::literals::{arrays, number, size, tokens};
use super::step::Emitter;
use crate::program::{Table, Vector};

impl Emitter<'_> {
    /// A field of the controller that starts as zeros.
    pub fn workspace(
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
    pub fn printed<Entry: Debug>(&mut self, purpose: &str, entry: TokenStream, entries: &[Entry]) -> Ident {
        let length = size(entries.len());
        self.constant(purpose, quote!([#entry; #length]), tokens(&format!("{entries:?}")))
    }

    /// An expression for the status.
    pub fn nearest_point(&mut self, target: &Ident, parameter: Vector, index: usize) -> TokenStream {
        if index == self.qps.len() {
            let parts = self.qp(index);
            self.qps.push(parts);
        }
        let ([problem, workspace], parameter) = (&self.qps[index], self.place(parameter));
        let call = if self.has_objective(index) { quote!(minimise) } else { quote!(solve) };
        quote!(runtime::qp::#call(#problem, &#parameter, #workspace, &mut #target, &mut iterations))
    }

    /// A statement that reads the solution of a QP which has been emitted.
    pub fn read_solution(&self, target: &Ident, index: usize) -> TokenStream {
        let [problem, workspace] = &self.qps[index];
        match self.has_objective(index) {
            true => quote!(runtime::qp::read_minimum(#workspace, &mut #target);),
            false => quote!(runtime::qp::read_solution(#problem, #workspace, &mut #target);),
        }
    }

    fn has_objective(&self, index: usize) -> bool {
        self.program.problems[index].entries[0].objective.is_some()
    }

    fn objective(&mut self, objective: &Objective<f64>) -> TokenStream {
        let (precision, group) = (self.program.precision, self.array_type(qp::LANES));
        let numbers = objective.numbers().map(|(name, groups)| {
            let (field, count) = (format_ident!("{name}"), size(groups.len()));
            let value = Table::over(&[], vec![arrays(precision, groups.iter().map(|group| &group[..]))]);
            let table = self.selected(&format!("cost_{name}"), quote!([#group; #count]), &value, true);
            quote!(#field: #table)
        });
        let successors = self.printed("successors", quote!(u16), &objective.successors);
        let is_simple = self.printed("is_simple", quote!(bool), &objective.is_simple);
        let (dense, epigraphs) = (size(objective.dense), size(objective.epigraphs));
        quote! {
            runtime::qp::Objective {
                #(#numbers,)*
                dense: #dense,
                epigraphs: #epigraphs,
                successors: &#successors,
                is_simple: &#is_simple,
            }
        }
    }

    /// A reference to the array of this kind that applies.
    fn selected(
        &mut self,
        purpose: &str,
        kind: TokenStream,
        arrays: &Table<TokenStream>,
        is_aligned: bool,
    ) -> TokenStream {
        let (entries, count) = (&arrays.entries, size(arrays.entries.len()));
        let (kind, value) = match arrays.axes.is_empty() {
            true => (kind, entries[0].clone()),
            false => (quote!([#kind; #count]), quote!([#(#entries),*])),
        };
        let whole = if is_aligned {
            let name = self.constant(
                purpose,
                quote!(runtime::qp::Aligned<#kind>),
                quote!(runtime::qp::Aligned(#value)),
            );
            quote!(&#name.0)
        } else {
            let name = self.constant(purpose, kind, value);
            quote!(&#name)
        };
        if arrays.axes.is_empty() {
            return whole;
        }
        let position = self.position(&arrays.axes);
        quote!(runtime::affine::select(#whole, #position))
    }

    /// Likewise, of so many aligned groups of numbers.
    pub fn groups(&mut self, count: usize) -> TokenStream {
        let (group, count) = (self.array_type(qp::LANES), size(count));
        let name = format_ident!("groups_{}", self.fields.len());
        let zeros = quote!(runtime::qp::Aligned([[0.0; runtime::qp::LANES]; #count]));
        self.fields.push((name.clone(), quote!(runtime::qp::Aligned<[#group; #count]>), zeros));
        quote!(&mut self.#name.0)
    }

    fn qp_workspace(&mut self, problem: &Table<Tables<f64>>) -> TokenStream {
        let tables = &problem.entries[0];
        let real = self.real.clone();
        let groups = self.groups(tables.groups());
        let (member, vacant) = (quote!(runtime::qp::Member<#real>), quote!(runtime::qp::Member::VACANT));
        let members = self.workspace("members", member, vacant, tables.sizes.capacity);
        let mut indices = self.workspace("indices", quote!(u16), quote!(0), tables.sizes.capacity + 1);
        if !problem.axes.is_empty() {
            let last = format_ident!("turn_{}", self.fields.len());
            self.fields.push((last.clone(), quote!(u32), quote!(0)));
            let position = self.position(&problem.axes);
            indices = quote!(runtime::qp::take_turn(#position, &mut self.#last, #indices));
        }
        quote!(runtime::qp::Workspace { groups: #groups, members: #members, indices: #indices })
    }

    fn qp(&mut self, index: usize) -> [TokenStream; 2] {
        let problem = &self.program.problems[index];
        let (precision, real, tables) = (self.program.precision, self.real.clone(), &problem.entries[0]);
        let (sizes, group) = (tables.sizes, self.array_type(qp::LANES));
        let workspace = self.qp_workspace(problem);

        let rows = problem.map(|tables| {
            let entries = tables.rows.iter().map(|row| {
                let reals =
                    [row.scale, row.relaxation_weight, row.softness].map(|value| number(precision, value));
                let places = [row.start as usize, row.length.into(), row.next_call.into()].map(size);
                quote!(runtime::qp::Row::new(#(#reals,)* #(#places),*))
            });
            quote!([#(#entries),*])
        });
        let count = size(tables.rows.len());
        let rows = self.selected("rows", quote!([runtime::qp::Row<#real>; #count]), &rows, false);
        let named = [
            ("lower", problem.map(|tables| &tables.lower)),
            ("upper", problem.map(|tables| &tables.upper)),
            ("normals", problem.map(|tables| &tables.normals)),
            ("shifts", problem.map(|tables| &tables.shifts)),
            ("unconstrained_region", problem.map(|tables| &tables.unconstrained_region)),
        ];
        let [lower, upper, normals, shifts, unconstrained_region] = named.map(|(purpose, groups)| {
            let count = size(groups.entries[0].len());
            let values = groups.map(|groups| arrays(precision, groups.iter().map(|group| &group[..])));
            self.selected(purpose, quote!([#group; #count]), &values, true)
        });
        let entries = tables.online_tightenings.iter().map(|online_tightening| {
            let (row, index, factor) = (
                size(online_tightening.row.into()),
                size(online_tightening.index.into()),
                number(precision, online_tightening.factor),
            );
            quote!(runtime::qp::OnlineTightening { row: #row, index: #index, factor: #factor })
        });
        let count = size(tables.online_tightenings.len());
        let online_tightenings = self.constant(
            "online_tightenings",
            quote!([runtime::qp::OnlineTightening<#real>; #count]),
            quote!([#(#entries),*]),
        );
        let (sizes, reach) = (tokens(&format!("{sizes:?}")), number(precision, tables.reach));
        let problem = quote! {
            runtime::qp::Problem {
                sizes: runtime::qp::#sizes,
                rows: #rows,
                lower: #lower,
                upper: #upper,
                normals: #normals,
                shifts: #shifts,
                unconstrained_region: #unconstrained_region,
                online_tightenings: &#online_tightenings,
                reach: #reach,
            }
        };
        match tables.objective.as_ref().map(|objective| self.objective(objective)) {
            Some(objective) => [quote!((&#problem, &#objective)), workspace],
            None => [quote!(&#problem), workspace],
        }
    }

    /// An expression for the status.
    pub fn cone_program(&mut self, target: &Ident, replacements: Vector, index: usize) -> TokenStream {
        if index == self.cones.len() {
            let parts = self.cone(index);
            self.cones.push(parts);
        }
        let ([problem, workspace], replacements) = (&self.cones[index], self.place(replacements));
        quote!(runtime::cone::solve(&#problem, &#replacements, #workspace, &mut #target, &mut iterations).status())
    }

    fn cone(&mut self, index: usize) -> [TokenStream; 2] {
        let problem = self.program.cone_programs[index].problem();
        let cone::Sizes { slacks, scratch } = problem.sizes;
        let workspace = self.cones.first().map(|[_, shared]| shared.clone()).unwrap_or_else(|| {
            self.imports.extend(quote!(
                use runtime::cone::{Block, Column, Entry, Kind};
            ));
            self.workspace("workspace", self.real.clone(), quote!(0.0), self.program.cone_workspace())
        });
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
        let (slacks, scratch) = (size(slacks), size(scratch));
        let problem = quote! {
            runtime::cone::Problem {
                blocks: &#blocks,
                columns: &#columns,
                entries: &#entries,
                offsets: &#offsets,
                curvatures: &#curvatures,
                values: &#values,
                varying: &#varying,
                profile: &#profile,
                sizes: runtime::cone::Sizes { slacks: #slacks, scratch: #scratch },
            }
        };
        [problem, workspace]
    }
}
