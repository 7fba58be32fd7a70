//! Pieces of a page. Whatever takes text escapes it.

use super::charts::COLOURS;

pub fn text(plain: &str) -> String {
    plain.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub fn element(tag: &str, plain: &str) -> String {
    format!("<{tag}>{}</{tag}>\n", text(plain))
}

pub fn note(plain: &str) -> String {
    format!("<p class=\"note\">{}</p>\n", text(plain))
}

pub fn table(header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let head: String = header.iter().map(|cell| element("th", cell)).collect();
    let rows: String = rows
        .map(|row| format!("<tr>{}</tr>", row.iter().map(|cell| element("td", cell)).collect::<String>()))
        .collect();
    format!("<table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>\n")
}

/// `keys` name the chart's colours, in order.
pub fn figure(title: &str, detail: &str, keys: &[String], svg: &str) -> String {
    let key = |(key, colour): (&String, &plotters::style::RGBColor)| {
        format!(
            "<span class=\"key\" style=\"background: rgb({}, {}, {})\"></span>{}",
            colour.0,
            colour.1,
            colour.2,
            text(key)
        )
    };
    let (keys, title): (String, _) =
        (keys.iter().zip(COLOURS.iter().cycle()).map(key).collect(), text(title));
    let svg = svg.replacen("<svg ", &format!("<svg role=\"img\" aria-label=\"{title}\" "), 1);
    format!("<figure><figcaption>{title} <small>{}{keys}</small></figcaption>{svg}</figure>\n", text(detail))
}

/// Nothing, if there are no figures.
pub fn charts(heading: &str, introduction: &str, figures: impl IntoIterator<Item = String>) -> String {
    let figures: String = figures.into_iter().collect();
    if figures.is_empty() {
        figures
    } else {
        format!("{}{introduction}<div class=\"charts\">{figures}</div>\n", element("h3", heading))
    }
}

/// Each section has a title, and its body as HTML.
pub fn page(title: &str, sections: &[(String, String)]) -> String {
    let links: String = (1..)
        .zip(sections)
        .map(|(id, (title, _))| format!("<a href=\"#s{id}\">{}</a> ", text(title)))
        .collect();
    let body: String = (1..)
        .zip(sections)
        .map(|(id, (title, body))| {
            format!("<section id=\"s{id}\">{}{body}</section>\n", element("h2", title))
        })
        .collect();
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\n{}<style>\n{}</style></head>\n<body>{}<nav>{links}</nav>\n{body}</body></html>\n",
        element("title", title),
        include_str!("style.css"),
        element("h1", title),
    )
}
