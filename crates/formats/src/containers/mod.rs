//! Opens what is not a single text: folders, zip and tar archives, workbooks, Avro and Parquet.
//!
//! `folder` and `archive` list the files to read, which `selection` chooses and orders, and of
//! which `table_formats` knows the stale ones. `workbook` converts its rows to CSV and `avro` to
//! JSON, so that detection and decoding treat them like any other input.
//! `parquet` gives batches of columns, and text for detection. `origin` records what such text was
//! made from, and `limits` bounds how far any of these may expand.

mod archive;
mod avro;
mod codecs;
mod folder;
mod limits;
mod origin;
mod parquet;
mod producer;
mod region;
mod row_writer;
mod selection;
mod signature;
mod table_formats;
mod workbook;

pub use self::parquet::{ParquetFile, check_parquet_parsers};
pub use archive::{ArchiveMember, ZipContents, open_zip, read_tar};
pub use avro::convert_avro;
pub use folder::{folder_fields, list_files};
pub use limits::ExpansionGuard;
pub use origin::TextOrigin;
pub use producer::{ByteStream, Produced, ReadProgress, catch_panic};
pub use region::FileRegion;
pub use signature::ContainerKind;
pub use table_formats::CommitLogs;
pub use workbook::convert_sheet;
