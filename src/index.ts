export { type CatOptions, cat } from "./export/cat.js";
export { type ExtractOptions, extract } from "./export/extract.js";
export type { ExtractResult } from "./export/extraction.js";
export { type DataMap, decodeDataMap, encodeDataMap } from "./format/data-map.js";
export {
  type DeviceTable,
  decodeDeviceTable,
  encodeDeviceTable,
  type TableEntry,
} from "./format/device-table.js";
export {
  type DirectoryEntry,
  type DirectoryRecord,
  decodeChunk,
  encodeChunk,
  packChunks,
} from "./format/directory.js";
export { FormatError } from "./format/errors.js";
export { FileType, typeOfMode } from "./format/file-type.js";
export {
  type Counters,
  decodeFscb,
  decodeStats,
  encodeFscb,
  encodeStats,
  type Fscb,
  type Version,
} from "./format/fscb.js";
export { inodeNumberOf, objectIdOf, ROOT_INO } from "./format/ids.js";
export {
  type DeviceNumber,
  decodeDeviceNumber,
  decodeInode,
  encodeDeviceNumber,
  encodeInode,
  type Inode,
} from "./format/inode.js";
export {
  decodeLayoutAttribute,
  encodeLayoutAttribute,
  type LayoutAttribute,
  UnknownLayoutError,
} from "./format/layout-attribute.js";
export { type CheckOptions, type CheckResult, check } from "./fsck/check.js";
export type { Problem } from "./fsck/problem.js";
export { PROBLEM_CODES, type ProblemCode } from "./fsck/problems/index.js";
export type { AttributeChanges, Attributes, ListedName, NewFile, Usage } from "./fuse/file-system.js";
export { MountError } from "./fuse/helpers.js";
export { type InodeInfo, inodeInfo, type VolumeInfo, volumeInfo } from "./inspect/info.js";
export { type ListedPath, type ListOptions, list } from "./inspect/list.js";
export {
  type ClearLayoutOptions,
  clearLayout,
  type LayoutChange,
  type SetLayoutOptions,
  setLayout,
} from "./layout/set-layout.js";
export { type MkfsOptions, mkfs, type RootOwner } from "./mkfs/mkfs.js";
export type { MkfsDevice, MkfsPlan } from "./mkfs/plan.js";
export { RootdirError } from "./mkfs/rootdir/rootdir-error.js";
export { ExofsFileSystem, type RemountOptions } from "./mount/file-system.js";
export { type Mount, type MountOptions, mount, type RemountSettings } from "./mount/mount.js";
export type { FileSystemOptions } from "./mount/open-for-mount.js";
export { OsdError, type OsdErrorKind } from "./osd/errors.js";
export { type Device, openDevice, registerTransport } from "./osd/open.js";
export * from "./osd/osd.js";
export { DroppedError, type ScsiCommand, type ScsiLink, type ScsiReply } from "./osd/scsi/link.js";
export { openScsiOsd } from "./osd/scsi/open.js";
export { type Sense, SenseError } from "./osd/scsi/sense.js";
export { UndoError } from "./osd/undo/file.js";
export { type UndoOptions, type UndoResult, undo } from "./osd/undo/restore.js";
export { type ProtectOptions, type ProtectResult, protect } from "./protect/protect.js";
export type { Casualty } from "./replace/fill.js";
export { type ReplaceOptions, type ReplaceResult, replace } from "./replace/replace.js";
export { type UpgradeOptions, type UpgradeResult, upgrade } from "./upgrade/upgrade.js";
export { CancelledError, ExofsError, UsageError } from "./util/errors.js";
export type { JobControl, Progress } from "./util/progress.js";
export type { Range } from "./util/ranges.js";
export type { Basis } from "./volume/evidence/decision.js";
export { type FindOptions, findMembers } from "./volume/members/find-members.js";
export {
  type Survey,
  type SurveyedDevice,
  type SurveyedVolume,
  type SurveyOptions,
  survey,
} from "./volume/members/survey.js";
export type { UndoFileOptions } from "./volume/members/undoable.js";
export { openVolume, type VolumeOptions } from "./volume/open.js";
export type { SubjectOptions } from "./volume/path-lookup.js";
export { FileSystemError } from "./volume/tree/file-system-error.js";
export type { Flaw, PathFlaw } from "./volume/tree/flaws.js";
