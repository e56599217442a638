export * from "./osd/osd.js";
