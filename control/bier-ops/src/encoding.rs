//! Text in whichever encoding an editor saved it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum EncodingError {
    #[error("the file looks like {0} but is cut short or damaged; save it as UTF-8")]
    Damaged(&'static str),
    #[error("the file holds NUL characters, so it is binary or UTF-32; save it as UTF-8 text")]
    NotText,
}

/// Decodes a whole file. Lines of the result end in a line feed alone.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, EncodingError> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess(bytes), 0));
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(&bytes[mark..])
        .ok_or(EncodingError::Damaged(encoding.name()))?;
    if text.contains('\0') {
        return Err(EncodingError::NotText);
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// The syntax of every file that we read is ASCII, which UTF-16 pads with NULs on one side.
fn guess(bytes: &[u8]) -> &'static Encoding {
    let nuls_from = |first| bytes.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    match (nuls_from(0), nuls_from(1)) {
        (even, odd) if even.max(odd) <= bytes.len() / 8 => match str::from_utf8(bytes) {
            Ok(_) => UTF_8,
            Err(_) => WINDOWS_1252,
        },
        (even, odd) if even > odd => UTF_16BE,
        _ => UTF_16LE,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "name = \"Zürich €\"\nbsl = 64\n";

    fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(order).collect()
    }

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        for text in [TEXT.to_owned(), TEXT.replace('\n', "\r\n"), TEXT.replace('\n', "\r")] {
            let marked = format!("\u{FEFF}{text}");
            assert_eq!(decode(&WINDOWS_1252.encode(&text).0).unwrap(), TEXT);
            for text in [text, marked] {
                assert_eq!(decode(text.as_bytes()).unwrap(), TEXT);
                assert_eq!(decode(&utf16(&text, u16::to_le_bytes)).unwrap(), TEXT);
                assert_eq!(decode(&utf16(&text, u16::to_be_bytes)).unwrap(), TEXT);
            }
        }
        assert_eq!(decode(b"").unwrap(), "");
    }

    #[test]
    fn what_is_not_text_is_named() {
        let utf32: Vec<u8> = TEXT.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
        assert_eq!(decode(&utf32), Err(EncodingError::NotText));
        assert_eq!(decode(b"name = \"a stray \0 in ASCII\""), Err(EncodingError::NotText));
        assert_eq!(decode(&utf16(TEXT, u16::to_le_bytes)[..9]), Err(EncodingError::Damaged("UTF-16LE")));
        assert_eq!(decode(b"\xEF\xBB\xBFZ\xFCrich"), Err(EncodingError::Damaged("UTF-8")));
    }
}
