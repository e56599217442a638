// The thread behind `HelperThread`.
import { writeFiles } from "../export/write-files.js";
import { serveJobs } from "../host/serve-jobs.js";
import { readFiles } from "../mkfs/rootdir/read-files.js";
import { listBucket, statFiles, touchFiles } from "../osd/store/file-jobs.js";

serveJobs([listBucket, statFiles, touchFiles, readFiles, writeFiles]);
