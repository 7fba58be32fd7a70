//! Bytes to text: UTF-8, UTF-16 with a byte-order mark, or else Latin-1.

/// Every kind of line end becomes `\n`.
pub fn decode(mut bytes: Vec<u8>) -> Result<String, &'static str> {
    let mut text = match &bytes[..] {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        whole => {
            let mark = "\u{feff}".as_bytes();
            bytes.drain(..if whole.starts_with(mark) { mark.len() } else { 0 });
            String::from_utf8(bytes)
                .unwrap_or_else(|error| error.into_bytes().into_iter().map(char::from).collect())
        }
    };
    if text.contains('\0') {
        return Err("it is not text, or it is UTF-16 without a byte-order mark");
    }
    // DOS tools end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1a}').len());
    text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
    Ok(if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, &'static str> {
    let (pairs, rest) = bytes.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
    text.ok().filter(|_| rest.is_empty()).ok_or("its UTF-16 is damaged")
}
