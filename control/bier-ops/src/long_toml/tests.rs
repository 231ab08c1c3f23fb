//! With a batch for each item, against the parser on the whole text.

use serde::Deserialize;
use toml::Spanned;

use super::*;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Whole {
    head: Leaf,
    #[serde(default)]
    tree: Vec<Item>,
    #[serde(default)]
    other: Vec<Leaf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Item {
    n: Spanned<u8>,
    text: Option<String>,
    #[serde(default)]
    inner: Vec<Leaf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Leaf {
    n: Spanned<u8>,
}

const HEADERS: &str = r#"[[tree]]
n = 1
[head]
n = 2
  [[ "tr\u0065e" ]] # [[tree]]
n = 3
text = """
[[tree]]
"""
[[other]]
n = 4
[['tree'.inner]]
n = 5
[[tree]]
inner = [
 { n = 6 },
]
n = 7
[[tree]]
n = 8"#;

const VALUE: &str = r#"head.n = 1
'tree' = [ # ],
  { n = 2 }, { n = 3, text = '],' },
  { n = 4, inner = [{ n = 5 }, { n = 6 }] }
  , {
    n = 7 },
  { n = 8 } # ,
]
[[other]]
n = 9
"#;

/// Each number with its place in the file, and each text.
fn words(items: &[Item], others: &[&Leaf], place: impl Fn(Range<usize>) -> Range<usize>) -> Vec<String> {
    let word = |n: &Spanned<u8>| format!("{n} at {:?}", place(n.span()));
    let of_item = |item: &Item| {
        let inner = Vec::from_iter(item.inner.iter().map(|leaf| word(&leaf.n)));
        format!("{} {:?} {inner:?}", word(&item.n), item.text)
    };
    others.iter().map(|leaf| word(&leaf.n)).chain(items.iter().map(of_item)).collect()
}

fn words_of_whole(whole: &Whole, place: impl Fn(Range<usize>) -> Range<usize>) -> Vec<String> {
    words(&whole.tree, &Vec::from_iter(whole.other.iter().chain([&whole.head])), place)
}

fn in_batches(file: &TextFile) -> Result<Vec<String>, FileError> {
    let long = LongToml::<Whole, Item>::in_batches_of(1, file, "tree");
    let (head, places) = long.head()?;
    let mut all = words_of_whole(&head, |span| places.in_file(span));
    for batch in long.tail() {
        let (items, places) = batch?;
        all.extend(words(&items, &[], |span| places.in_file(span)));
    }
    Ok(all)
}

/// Says whether it is valid.
fn compare(text: &str) -> bool {
    let file = TextFile::new("a.toml", text);
    let expected = file.parse_toml().map(|whole| words_of_whole(&whole, |span| span));
    assert_eq!(in_batches(&file), expected, "{text}");
    expected.is_ok()
}

/// The text with one slip, for each of many.
fn slips(text: &str) -> impl Iterator<Item = String> {
    const ADDED: [&str; 20] = [
        "[",
        "]",
        "{",
        "}",
        ",",
        "=",
        ".",
        "\n",
        "#",
        "'",
        "\"\"\"",
        "x",
        "999",
        "\u{7}",
        "\nn = 1\n",
        "\n[tree]\n",
        "\n[tree.x]\n",
        "\n[[tree]]\n",
        "\ntree = [{ n = 1 }]\n",
        "\ntree.n = 1\n",
    ];
    (0..=text.len()).flat_map(move |at| {
        let (before, after) = text.split_at(at);
        let shorter = [before.to_owned(), format!("{before}{}", after.get(1..).unwrap_or_default())];
        ADDED.iter().map(move |added| format!("{before}{added}{after}")).chain(shorter)
    })
}

#[test]
fn each_spelling_is_cut_into_its_items() {
    for (text, items) in [(HEADERS, 4), (VALUE, 5)] {
        assert!(compare(text) && compare(&text.replace('\n', "\r\n")) && compare(&format!("\u{FEFF}{text}")));
        assert_eq!(Outline::new(text, "tree", 1).batches.len(), items);
        assert_eq!(Outline::new(text, "tree", BATCH_BYTES).batches.len(), 1);
        assert_eq!(Outline::new(text, "tree", BATCH_BYTES).items, items);
    }
}

#[test]
fn any_slip_gives_what_the_whole_text_gives() {
    for text in [HEADERS, VALUE] {
        let valid = slips(text).filter(|text| compare(text)).count();
        assert!((100..slips(text).count() / 2).contains(&valid), "{valid}");
    }
}

#[test]
fn of_two_slips_the_same_one_is_named() {
    for once in [HEADERS, VALUE].into_iter().flat_map(|text| slips(text).step_by(47)) {
        slips(&once).skip(once.len() % 53).step_by(53).for_each(|twice| _ = compare(&twice));
    }
}

#[test]
fn an_open_bracket_does_not_make_one_batch_of_all_that_follows() {
    for slip in
        ["[[tree]\n", "[[tree]]\ninner = [\n", "[[tree]]\ninner = {\n", "[[tree]]\ninner = [{ n = 1 ]\n"]
    {
        let text = format!("{HEADERS}\n{slip}{}", "[[tree]]\nn = 1\n".repeat(1000));
        let Outline { rest, batches, .. } = Outline::new(&text, "tree", 1);
        assert!(batches.iter().flatten().chain(&rest).all(|stretch| stretch.len() < 1000), "{slip}");
        assert!(!compare(&text));
    }
}
