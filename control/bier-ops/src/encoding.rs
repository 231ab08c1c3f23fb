//! Text in whichever encoding an editor saved it.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum EncodingError {
    #[error("the file looks like {0} but is cut short or damaged; save it as UTF-8")]
    Damaged(&'static str),
    #[error("the file holds NUL characters, so it is binary or UTF-32; save it as UTF-8 text")]
    NotText,
    #[error("the file is {0}, and no text; {1}")]
    Binary(&'static str, &'static str),
    #[error("the file is UTF-8 but for a byte on line {0}; type that letter again, and save it as UTF-8")]
    Mixed(usize),
}

const EXPORT: &str = "export it as text, such as CSV or GraphML";

/// How some files begin that people take for text, what they are, and what to do.
const MAGIC: [(&[u8], &str, &str); 7] = [
    (b"PK\x03\x04", "a ZIP archive, such as an Excel .xlsx, an .ods or a Visio .vsdx", EXPORT),
    (b"\xD0\xCF\x11\xE0", "an Office document, such as an Excel .xls or a Visio .vsd", EXPORT),
    (b"\x89PNG", "a PNG picture", EXPORT),
    (b"\xFF\xD8\xFF", "a JPEG picture", EXPORT),
    (b"%PDF-", "a PDF document", EXPORT),
    (b"\x1F\x8B", "packed by gzip", "unpack it"),
    (b"\xFD7zXZ", "packed by xz", "unpack it"),
];

/// Decodes a whole file. Lines of the result end in a line feed alone.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, EncodingError> {
    let (encoding, mark) = identify(bytes)?;
    decode_as(encoding, &bytes[mark..])
}

/// Whether [`decode`] would give just this.
pub(crate) fn is_plain(text: &str) -> bool {
    let bytes = text.as_bytes();
    !bytes.contains(&0) && !bytes.contains(&b'\r') && identify(bytes) == Ok((UTF_8, 0))
}

/// Decodes a file that may be in any code page. Gives the page's name too, if it had to be guessed.
pub(crate) fn decode_any(bytes: &[u8]) -> Result<(String, Option<&'static str>), EncodingError> {
    let (encoding, mark) = identify(bytes)?;
    if encoding != WINDOWS_1252 {
        return Ok((decode_as(encoding, &bytes[mark..])?, None));
    }
    if let Some(declared) = declared_by_xml(bytes) {
        return Ok((decode_as(declared, bytes)?, None));
    }
    if let Some(line) = stray_byte_in_utf8(bytes) {
        return Err(EncodingError::Mixed(line));
    }
    let page = guess_code_page(bytes);
    Ok((decode_as(page, bytes)?, Some(page.name())))
}

/// The encoding and the length of its mark. Any code page is given as Windows-1252.
fn identify(bytes: &[u8]) -> Result<(&'static Encoding, usize), EncodingError> {
    match MAGIC.iter().find(|(start, ..)| bytes.starts_with(start)) {
        Some((_, what, cure)) => Err(EncodingError::Binary(what, cure)),
        None => Ok(Encoding::for_bom(bytes).unwrap_or_else(|| (guess(bytes), 0))),
    }
}

fn decode_as(encoding: &'static Encoding, bytes: &[u8]) -> Result<String, EncodingError> {
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(bytes)
        .ok_or(EncodingError::Damaged(encoding.name()))?;
    if text.contains('\0') {
        return Err(EncodingError::NotText);
    }
    let text = text.replace("\r\n", "\n");
    Ok(if text.contains('\r') { text.replace('\r', "\n") } else { text })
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

/// The code page in `<?xml version="1.0" encoding="..."?>`.
fn declared_by_xml(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let label = str::from_utf8(declaration).ok()?.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    Encoding::for_label_no_replacement(label.as_bytes()).filter(|page| page.output_encoding() != UTF_8)
}

/// The line of the first bad byte, if most of what is not ASCII is good UTF-8.
fn stray_byte_in_utf8(bytes: &[u8]) -> Option<usize> {
    let good: usize =
        bytes.utf8_chunks().map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count()).sum();
    let bad: usize = bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum();
    let before = bytes.utf8_chunks().next()?.valid();
    (good >= bad).then(|| before.matches('\n').count() + 1)
}

/// A few names give the detector little to go by, so what reads well as Windows-1252 is taken for that.
fn guess_code_page(bytes: &[u8]) -> &'static Encoding {
    let western = WINDOWS_1252.decode_without_bom_handling(bytes).0;
    let is_usual = |c: char| c >= 'À' && c.is_alphabetic() || "\u{A0}–—‘’“”„«»€°·×".contains(c);
    let reads_well =
        |run: &str| run.chars().all(is_usual) && run.chars().filter(|c| c.is_alphabetic()).count() < 3;
    if western.split(|c: char| c.is_ascii()).all(reads_well) {
        return WINDOWS_1252;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    detector.guess(None, Utf8Detection::Deny)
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
    fn a_code_page_is_guessed_and_named() {
        for (page, text) in [
            (WINDOWS_1252, "Zürich,Genève\nSão Paulo,Århus\n"),
            (WINDOWS_1252, "A,é\n"),
            (encoding_rs::WINDOWS_1250, "Łódź,Wrocław\nGdańsk,Białystok\n"),
            (encoding_rs::WINDOWS_1251, "Москва,Казань\nКазань,Самара\n"),
            (encoding_rs::SHIFT_JIS, "東京,さいたま\nさいたま,名古屋\n"),
            (encoding_rs::GBK, "北京,上海\n上海,广州\n广州,深圳\n"),
        ] {
            assert_eq!(decode_any(&page.encode(text).0), Ok((text.to_owned(), Some(page.name()))));
            assert_eq!(decode_any(text.as_bytes()), Ok((text.to_owned(), None)));
        }
    }

    #[test]
    fn a_declared_code_page_holds_and_a_stray_byte_is_found() {
        let xml = "<?xml version='1.0' encoding='ISO-8859-2'?><a>Plzeň</a>";
        assert_eq!(decode_any(&encoding_rs::ISO_8859_2.encode(xml).0), Ok((xml.to_owned(), None)));
        assert_eq!(decode_any(b"Z\xC3\xBCrich\nGen\xE8ve"), Err(EncodingError::Mixed(2)));
    }

    #[test]
    fn what_is_not_text_is_named() {
        assert!(decode(b"PK\x03\x04\x14\0").unwrap_err().to_string().contains("Excel .xlsx"));
        let utf32: Vec<u8> = TEXT.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
        assert_eq!(decode(&utf32), Err(EncodingError::NotText));
        assert_eq!(decode(b"name = \"a stray \0 in ASCII\""), Err(EncodingError::NotText));
        assert_eq!(decode(&utf16(TEXT, u16::to_le_bytes)[..9]), Err(EncodingError::Damaged("UTF-16LE")));
        assert_eq!(decode(b"\xEF\xBB\xBFZ\xFCrich"), Err(EncodingError::Damaged("UTF-8")));
    }
}
