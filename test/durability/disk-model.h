/** Whether the path is in the watched folder. False for the model's own calls. */
int disk_holds(const char *path);
/** Of one file or folder, or with `is_whole` of everything. */
void disk_sync(const char *path, int is_whole);
/** Takes back what has not been synced: of one file, or with `is_whole` of all files below a folder. */
void disk_drop_writes(const char *path, int is_whole);
/** Keeps the number of an inode that is about to be removed from being used again. */
void disk_keep_inode(const char *path);
