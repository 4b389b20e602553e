//! Opens what is not a single text: folders, zip and tar archives, workbooks and Parquet files.
//!
//! `folder` and `archive` list the files to read, which `selection` chooses and orders. `workbook`
//! and `parquet` convert their rows to CSV or JSON Lines, so that detection and decoding treat them
//! like any other input. `origin` records what such text was made from, and `limits` bounds how far
//! any of these may expand.

mod archive;
mod folder;
mod limits;
mod origin;
mod parquet;
mod producer;
mod region;
mod row_writer;
mod selection;
mod signature;
mod workbook;

pub use self::parquet::check_parquet_parsers;
pub use self::parquet::convert_parquet;
pub use archive::{ArchiveMember, ZipContents, open_zip, read_tar};
pub use folder::list_files;
pub use limits::ExpansionGuard;
pub use origin::TextOrigin;
pub use producer::{ByteStream, ReadProgress, catch_panic};
pub use region::FileRegion;
pub use signature::ContainerKind;
pub use workbook::convert_sheet;
