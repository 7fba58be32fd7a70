//! The model's names as Rust identifiers.

use ctl_dsl::ast::Name;
use ctl_dsl::{Code, Diagnostic};
use heck::{ToSnakeCase, ToUpperCamelCase};
use proc_macro2::Ident;
use quote::format_ident;

use crate::Result;
use crate::front::model::Port;
use crate::program::{Interface, Observation, Program, Vector};

fn identifier(name: &Name, spelling: &str) -> Result<Ident> {
    // Rust would take it for its composed form, which may be another name of the model.
    if !unicode_normalization::is_nfc(spelling) {
        return Err(Diagnostic::new(
            Code::Name,
            name.span,
            format!("`{}` is not in Unicode's composed form, which Rust's names have", name.text),
        )
        .help("type its accented letters as single characters, or choose another name"));
    }
    // `gen` is a keyword from the edition of 2024 on.
    let plain = syn::parse_str(spelling).ok().filter(|_| spelling != "gen");
    let reserved = ["self", "Self", "super", "crate", "_", ""].contains(&spelling)
        || spelling.starts_with(|c: char| c.is_numeric());
    plain.or_else(|| if reserved { None } else { syn::parse_str(&format!("r#{spelling}")).ok() }).ok_or_else(
        || {
            Diagnostic::new(
                Code::Name,
                name.span,
                format!("`{}` cannot be a name in the generated Rust", name.text),
            )
            .help("choose another name")
        },
    )
}

/// Each name respelt; it is an error if two become one.
fn respelt<'n>(names: impl Iterator<Item = &'n Name>, respell: fn(&str) -> String) -> Result<Vec<Ident>> {
    let mut taken: Vec<(String, &Name)> = Vec::new();
    let mut identifiers = Vec::new();
    for name in names {
        let spelling = respell(&name.text);
        if let Some((_, first)) = taken.iter().find(|(other, _)| *other == spelling) {
            let message = format!(
                "`{}` and `{}` would both be `{spelling}` in the generated Rust",
                first.text, name.text
            );
            return Err(Diagnostic::new(Code::Name, name.span, message)
                .label(first.span, "the other")
                .help("rename one"));
        }
        identifiers.push(identifier(name, &spelling)?);
        taken.push((spelling, name));
    }
    Ok(identifiers)
}

pub fn field(name: &Name) -> Result<Ident> {
    identifier(name, &name.text)
}

pub fn module_names<'n>(controllers: impl Iterator<Item = &'n Name>) -> Result<Vec<Ident>> {
    respelt(controllers, str::to_snake_case)
}

pub fn variants(labels: &[Name]) -> Result<Vec<Ident>> {
    respelt(labels.iter(), str::to_upper_camel_case)
}

/// The enum of a mode's labels. One of several modes has a stride, and its own name in the enum's.
pub fn mode_type(port: &Port, stride: Option<usize>) -> Result<Ident> {
    stride.map_or(Ok(format_ident!("Mode")), |_| identifier(&port.name, &mode_type_name(&port.name.text)))
}

fn mode_type_name(mode: &str) -> String {
    mode.to_upper_camel_case() + "Mode"
}

/// `extras` are the method's own fields of a reply.
pub fn check_names(interface: &Interface, extras: &[&str]) -> Result<()> {
    let enums = interface.observations.iter().filter_map(|observation| match observation {
        Observation::Index { port, labels, stride: Some(_), .. } if !labels.is_empty() => Some(&port.name),
        _ => None,
    });
    respelt(enums, mode_type_name)?;
    for observation in &interface.observations {
        let name = &observation.port().name;
        field(name)?;
        if interface.has_prior && name.text == "estimate" {
            return Err(Diagnostic::new(
                Code::Name,
                name.span,
                "beside a prior estimate, no observation can be named `estimate`",
            )
            .help("choose another name"));
        }
        if let Observation::Index { labels, .. } = observation {
            variants(labels)?;
        }
    }
    interface.inputs.iter().try_for_each(|input| {
        if input.name.text == "status" || extras.contains(&&*input.name.text) {
            return Err(Diagnostic::new(
                Code::Name,
                input.name.span,
                format!(
                    "{} cannot be named `{}`, which is a field of every reply",
                    if interface.is_estimator { "what is estimated" } else { "an input" },
                    input.name.text
                ),
            )
            .help("choose another name"));
        }
        field(&input.name).map(drop)
    })
}

/// Of a local or, if the vector is remembered, of the controller's field.
pub fn vector(program: &Program, vector: Vector) -> Ident {
    let name = program.vectors[vector.0].name;
    match program.vectors[..vector.0].iter().filter(|other| other.name == name).count() {
        0 => format_ident!("{name}"),
        earlier => format_ident!("{name}_{}", earlier + 1),
    }
}
