//! The layout of an input: how its records are divided, and how each one is written.

use tracing::warn;

use super::basket_syntax::BasketSyntax;
use super::decoder::Decoder;
use super::delimiter::Delimiter;
use super::during_batch::DuringFilter;
use super::field::Role;
use super::field_summary::FieldSummary;
use super::json::JsonPaths;
use super::key_checks::KeySign;
use super::options::InputOptions;
use super::quoting::Quoting;
use super::raw_batch::RawRecord;
use super::rows::RowRewriter;
use super::syntax::RecordSyntax;

/// How records are divided in a stream of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// By line ends: LF, CRLF or CR.
    Lines,
    /// By line ends outside quoted cells.
    QuotedLines(Delimiter),
    /// By line ends that are outside quoted cells and have no backslash before them.
    EscapedLines(Delimiter),
    /// As JSON values that follow one another, over any number of lines.
    JsonValues,
    JsonArray,
    /// As the elements of a JSON array inside this many objects. The preamble ends at its bracket.
    JsonMemberArray(u8),
    /// As the values of the members of one JSON object.
    JsonMembers,
}

impl Framing {
    pub(super) fn of_rows(delimiter: Delimiter, quoting: Quoting) -> Self {
        match quoting {
            Quoting::Double => Self::QuotedLines(delimiter),
            Quoting::Backslash => Self::EscapedLines(delimiter),
            Quoting::None => Self::Lines,
        }
    }
}

/// How to read an input. It is fixed before decoding starts, and all threads share it.
#[derive(Clone, Debug)]
pub struct Layout {
    /// How the input is divided into records.
    pub framing: Framing,
    /// How many bytes come before the first record: titles, a header and the like.
    pub preamble: usize,
    /// A short description of the layout, which is logged so that the user can check it.
    pub description: String,
    /// Whether the first rows did not show what divides the items. Spaces are assumed until later
    /// rows decide, and [`Layout::with_delimiter`] then gives the final layout.
    pub is_delimiter_open: bool,
    /// What the rows must pass through, in order, before they are decoded.
    pub rewriter: Option<RowRewriter>,
    /// What the first records hold, if the options ask for it.
    pub fields: Vec<FieldSummary>,
    /// Whether the key seems to be a person or an address, whose records are not divided into visits.
    pub has_visitor_key: bool,
    /// Whether the key is a log's `client`, and that has far fewer values than `forwarded`.
    pub(super) is_keyed_by_proxy: bool,
    pub(super) syntax: RecordSyntax,
    /// The user's options, with what was detected filled in.
    pub(super) options: InputOptions,
}

impl Layout {
    /// What applies `--during` to the batches of this input.
    pub(crate) fn during_filter(&self) -> DuringFilter {
        DuringFilter::new(&self.options)
    }

    /// Warns of keys in `records` that are not what they seem.
    pub(crate) fn examine_keys<'a>(
        &self,
        records: impl Iterator<Item = RawRecord<'a>>,
        decoder: &mut Decoder,
    ) {
        let InputOptions { group_by, key_checks, .. } = &self.options;
        for record in records.take_while(|_| !group_by.is_empty()) {
            decoder.field_text(&record, Role::Key).inspect(|key| key_checks.examine(key, group_by));
        }
    }

    pub(crate) fn warn_of_proxy(&self) {
        if self.is_keyed_by_proxy && self.options.key_checks.note(KeySign::Proxy) {
            warn!(
                "`client` has few values, so it seems to be the address of a proxy; --group-by \
                 forwarded takes the visitor's address from X-Forwarded-For"
            );
        }
    }

    pub(super) fn new(
        syntax: RecordSyntax,
        options: InputOptions,
        description: impl Into<String>,
    ) -> Self {
        Self {
            framing: Framing::Lines,
            preamble: 0,
            description: description.into(),
            is_delimiter_open: false,
            rewriter: None,
            fields: Vec::new(),
            is_keyed_by_proxy: false,
            has_visitor_key: false,
            syntax,
            options,
        }
    }

    /// The layout of an input in which each line is a basket.
    pub(super) fn baskets(
        syntax: BasketSyntax,
        options: &InputOptions,
        description: impl Into<String>,
    ) -> Self {
        Self::new(RecordSyntax::Basket(syntax), options.clone(), description)
    }

    /// Creates a decoder. All decoders of one layout give the same result for a record, whichever
    /// records they decoded before.
    pub fn decoder(&self) -> Decoder {
        Decoder::new(self.syntax.clone(), &self.options)
    }

    /// If each element of an array is a record, the keys that lead to the array, and a decoder for
    /// such records.
    pub fn element_decoder(&self) -> Option<(String, Decoder)> {
        let syntax = RecordSyntax::Json(JsonPaths::of_options(&self.options));
        Some((self.options.elements_at.clone()?, Decoder::new(syntax, &self.options)))
    }

    /// Whether a decoder can take this layout's records from columns. It needs their text if rows are
    /// rewritten, are split into elements, or have no fields.
    pub fn reads_columns(&self) -> bool {
        matches!(self.syntax, RecordSyntax::Table(_) | RecordSyntax::Json(_))
            && self.rewriter.is_none()
            && self.options.elements_at.is_none()
    }

    /// Whether the input is a table with no fixed number of columns, in which a delimiter that was
    /// not quoted goes unnoticed.
    pub fn has_uneven_rows(&self) -> bool {
        matches!(&self.syntax, RecordSyntax::Table(table) if table.width == usize::MAX)
    }

    /// Returns the final layout of an input whose first rows did not determine the delimiter.
    pub fn with_delimiter(&self, delimiter: Delimiter) -> Self {
        let mut layout = Self { is_delimiter_open: false, ..self.clone() };
        layout.description += &format!(", {delimiter}-separated");
        let text = match &mut layout.syntax {
            RecordSyntax::Encoded(encoded) => &mut encoded.inner,
            plain => plain,
        };
        *text = RecordSyntax::Basket(BasketSyntax::delimited_or_array(delimiter));
        layout
    }
}
