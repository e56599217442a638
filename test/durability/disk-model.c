// What a power cut leaves of one folder, by POSIX alone: each file's bytes and each folder's names as of its own
// last fsync. An image is a list of those, newest first, so that an older image is a tail of it.
#define _GNU_SOURCE
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "disk-model.h"

typedef struct Name { struct Name *next; ino_t ino; int is_folder; char text[]; } Name;
typedef struct Image { struct Image *older; ino_t ino; Name *names; size_t size; char bytes[]; } Image;

static char root[PATH_MAX];
static ino_t root_ino;
static Image *durable;
static __thread int is_inside;
static char memory[256 << 20] __attribute__((aligned(8)));
static size_t used, kept;
static int pins[4096], pin_count;

#define JOINED(name, folder, last) char name[PATH_MAX]; snprintf(name, sizeof name, "%s/%s", folder, last)
#define INSIDE(work) do { is_inside++; work; is_inside--; } while (0)

static void *allocate(size_t size) {
  void *start = memory + used;
  used += (size + 7) & ~7ul;
  if (used > sizeof memory) abort();
  return start;
}

static Image *find(Image *image, ino_t ino) {
  while (image && image->ino != ino) image = image->older;
  return image;
}

static Name *list(const char *path) {
  Name *names = NULL;
  DIR *folder = opendir(path);
  for (struct dirent *entry; (entry = readdir(folder));) {
    if (!strcmp(entry->d_name, ".") || !strcmp(entry->d_name, "..")) continue;
    Name *name = allocate(sizeof(Name) + strlen(entry->d_name) + 1);
    *name = (Name){names, entry->d_ino, entry->d_type == DT_DIR};
    strcpy(name->text, entry->d_name);
    names = name;
  }
  closedir(folder);
  return names;
}

static Image *record(Image *older, const char *path, int is_whole) {
  struct stat stats;
  if (lstat(path, &stats)) return older;
  size_t size = S_ISREG(stats.st_mode) ? stats.st_size : 0;
  Image *image = allocate(sizeof(Image) + size);
  *image = (Image){older, stats.st_ino, S_ISDIR(stats.st_mode) ? list(path) : NULL, size};
  if (size > 0) {
    int fd = open(path, O_RDONLY);
    if (read(fd, image->bytes, size) != (ssize_t)size) abort();
    close(fd);
  }
  if (size == 0 && !image->names && !find(older, image->ino)) return older;
  for (Name *name = is_whole ? image->names : NULL; name; name = name->next) {
    JOINED(inner, path, name->text);
    image = record(image, inner, 1);
  }
  return image;
}

static void write_file(const char *path, Image *file) {
  int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
  if (fd < 0 || (file && write(fd, file->bytes, file->size) != (ssize_t)file->size)) abort();
  close(fd);
}

/** Makes the folder hold these names and no others. Folders that stay are not made again, which saves time. */
static void restore(Image *image, const char *path, Name *wanted) {
  for (Name *name = list(path); name; name = name->next) {
    Name *same = wanted;
    while (same && strcmp(same->text, name->text)) same = same->next;
    if (same && same->is_folder && name->is_folder) continue;
    JOINED(inner, path, name->text);
    if (name->is_folder) restore(image, inner, NULL);
    if (remove(inner)) abort();
  }
  for (Name *name = wanted; name; name = name->next) {
    JOINED(inner, path, name->text);
    Image *node = find(image, name->ino);
    if (!name->is_folder) write_file(inner, node);
    else if (mkdir(inner, 0755) || node) restore(image, inner, node ? node->names : NULL);
  }
}

static void drop_writes(const char *path, int is_whole) {
  struct stat stats;
  if (lstat(path, &stats)) return;
  if (S_ISREG(stats.st_mode)) write_file(path, find(durable, stats.st_ino));
  for (Name *name = is_whole && S_ISDIR(stats.st_mode) ? list(path) : NULL; name; name = name->next) {
    JOINED(inner, path, name->text);
    drop_writes(inner, 1);
  }
}

static uint64_t mixed(uint64_t hash, const char *bytes, size_t size) {
  for (size_t at = 0; at < size; at++) hash = (hash ^ (unsigned char)bytes[at]) * 0x100000001b3;
  return hash ^ (hash >> 29);
}

static uint64_t digest(Image *image, ino_t ino) {
  Image *node = find(image, ino);
  uint64_t sum = node && node->size ? mixed(1, node->bytes, node->size) : 0;
  for (Name *name = node ? node->names : NULL; name; name = name->next)
    sum += mixed(digest(image, name->ino) + 1, name->text, strlen(name->text) + 1);
  return sum;
}

int disk_holds(const char *path) { return !is_inside && root[0] && !strncmp(path, root, strlen(root)); }
void disk_sync(const char *path, int is_whole) { INSIDE(durable = record(durable, is_whole ? root : path, is_whole)); }
void disk_drop_writes(const char *path, int is_whole) { INSIDE(drop_writes(path, is_whole)); }

void disk_keep_inode(const char *path) {
  if (disk_holds(path) && pin_count < 4096) pins[pin_count++] = openat(AT_FDCWD, path, O_PATH | O_NOFOLLOW);
}

// For the test.

Image *disk_durable(void) { return durable; }
uint64_t disk_digest(Image *image) { return digest(image, root_ino); }

/** The folder as programs see it now. */
Image *disk_cached(void) {
  Image *image;
  INSIDE(image = record(NULL, root, 1));
  return image;
}

/** Gives the folder's image, which stays valid for good. */
Image *disk_watch(const char *path) {
  struct stat stats;
  stat(path, &stats);
  root_ino = stats.st_ino;
  strcpy(root, path);
  durable = disk_cached();
  kept = used;
  return durable;
}

/** As after a restart with this image on the disk. */
void disk_restore(Image *image) {
  Image *top = find(image, root_ino);
  INSIDE(restore(image, root, top ? top->names : NULL));
  while (pin_count > 0) INSIDE(close(pins[--pin_count]));
  durable = disk_cached();
}

/** Ends all images but the first. */
void disk_forget(void) {
  used = kept;
  durable = NULL;
}
