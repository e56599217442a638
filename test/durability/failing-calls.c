// Preloaded into a process, this fails its system calls on one folder, and tells disk-model.c what is synced.
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "disk-model.h"

enum Kind { READS, CHANGES };

static int fault_errno, is_lasting;
static long fault_at, count;
static char first_failure[PATH_MAX + 32];

/** Call number `at` fails, and with `lasting` all later ones. Only calls that change something can find no room. */
void calls_arm(long at, int errno_, int lasting) {
  fault_at = at;
  fault_errno = errno_;
  is_lasting = lasting;
  count = 0;
  first_failure[0] = 0;
}

/** Gives the number of calls that could have failed. */
long calls_disarm(void) {
  fault_errno = 0;
  return count;
}

const char *calls_first_failure(void) { return first_failure; }

static int fails(const char *call, const char *path, enum Kind kind) {
  if (!fault_errno || !disk_holds(path) || (fault_errno == ENOSPC && kind == READS)) return 0;
  int has_begun = first_failure[0] != 0;
  long number = count++;
  if (number != fault_at && !(has_begun && is_lasting)) return 0;
  if (!has_begun) snprintf(first_failure, sizeof first_failure, "%s %s", call, path);
  errno = fault_errno;
  return 1;
}

static const char *path_of(int fd) {
  static __thread char path[PATH_MAX];
  char link[32];
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  ssize_t length = readlinkat(AT_FDCWD, link, path, sizeof path - 1);
  path[length < 0 ? 0 : length] = 0;
  return path;
}

static int fails_on(const char *call, int fd, enum Kind kind) { return fault_errno && fails(call, path_of(fd), kind); }

#define REAL(name) ({ static void *real; (__typeof__(&name))(real ?: (real = dlsym(RTLD_NEXT, #name))); })
#define ON_PATH(type, name, kind, parameters, ...) \
  type name parameters { return fails(#name, path, kind) ? -1 : REAL(name)(__VA_ARGS__); }
#define ON_FD(type, name, kind, parameters, ...) \
  type name parameters { return fails_on(#name, fd, kind) ? -1 : REAL(name)(__VA_ARGS__); }
#define REMOVING(name, victim, parameters, ...) \
  int name parameters { \
    if (fails(#name, path, CHANGES)) return -1; \
    disk_keep_inode(victim); \
    return REAL(name)(__VA_ARGS__); \
  }

ON_PATH(int, access, READS, (const char *path, int mode), path, mode)
ON_PATH(int, stat64, READS, (const char *path, struct stat64 *into), path, into)
ON_PATH(int, lstat64, READS, (const char *path, struct stat64 *into), path, into)
ON_PATH(int, statfs64, READS, (const char *path, struct statfs64 *into), path, into)
ON_PATH(ssize_t, readlink, READS, (const char *path, char *into, size_t size), path, into, size)
ON_PATH(int, scandir64, READS,
        (const char *path, struct dirent64 ***list, int (*filter)(const struct dirent64 *),
         int (*order)(const struct dirent64 **, const struct dirent64 **)),
        path, list, filter, order)
ON_PATH(int, mkdir, CHANGES, (const char *path, mode_t mode), path, mode)
ON_PATH(int, link, CHANGES, (const char *old, const char *path), old, path)
ON_PATH(int, chmod, CHANGES, (const char *path, mode_t mode), path, mode)
ON_PATH(int, lchown, CHANGES, (const char *path, uid_t uid, gid_t gid), path, uid, gid)
REMOVING(unlink, path, (const char *path), path)
REMOVING(rmdir, path, (const char *path), path)
REMOVING(rename, to, (const char *path, const char *to), path, to)
ON_FD(int, fstat64, READS, (int fd, struct stat64 *into), fd, into)
ON_FD(off_t, lseek, READS, (int fd, off_t offset, int whence), fd, offset, whence)
ON_FD(ssize_t, read, READS, (int fd, void *into, size_t size), fd, into, size)
ON_FD(ssize_t, pread64, READS, (int fd, void *into, size_t size, off64_t at), fd, into, size, at)
ON_FD(ssize_t, preadv64, READS, (int fd, const struct iovec *into, int parts, off64_t at), fd, into, parts, at)
ON_FD(ssize_t, write, CHANGES, (int fd, const void *bytes, size_t size), fd, bytes, size)
ON_FD(int, ftruncate64, CHANGES, (int fd, off64_t length), fd, length)
ON_FD(int, fchmod, CHANGES, (int fd, mode_t mode), fd, mode)
ON_FD(int, fchown, CHANGES, (int fd, uid_t uid, gid_t gid), fd, uid, gid)

char *realpath(const char *path, char *into) { return fails("realpath", path, READS) ? NULL : REAL(realpath)(path, into); }

#define NEXT_ARGUMENTS(last, array, wanted) \
  long array[wanted]; \
  va_list rest; \
  va_start(rest, last); \
  for (int index = 0; index < wanted; index++) array[index] = va_arg(rest, long); \
  va_end(rest)

int open64(const char *path, int flags, ...) {
  NEXT_ARGUMENTS(flags, mode, 1);
  return fails("open", path, flags & O_CREAT ? CHANGES : READS) ? -1 : REAL(open64)(path, flags, mode[0]);
}

int fcntl64(int fd, int command, ...) {
  NEXT_ARGUMENTS(command, argument, 1);
  return fails_on("fcntl", fd, READS) ? -1 : REAL(fcntl64)(fd, command, argument[0]);
}

/** A write that fails is torn: the whole pages of its first half arrive. */
ssize_t pwrite64(int fd, const void *bytes, size_t size, off64_t at) {
  if (!fails_on("pwrite", fd, CHANGES)) return REAL(pwrite64)(fd, bytes, size, at);
  REAL(pwrite64)(fd, bytes, size / 2 / 4096 * 4096, at);
  errno = fault_errno;
  return -1;
}

/** As on Linux, a failure is reported once, the bytes are dropped, and the next call succeeds. */
static int sync_or_drop(const char *call, int fd, int is_whole) {
  const char *path = path_of(fd);
  if (!disk_holds(path)) return 0;
  if (!fails(call, path, CHANGES)) {
    disk_sync(path, is_whole);
    return 0;
  }
  disk_drop_writes(path, is_whole);
  errno = fault_errno;
  return -1;
}

int fsync(int fd) { return sync_or_drop("fsync", fd, 0); }
int fdatasync(int fd) { return sync_or_drop("fsync", fd, 0); }
int syncfs(int fd) { return sync_or_drop("syncfs", fd, 1); }

/** The descriptor is closed all the same. */
int close(int fd) {
  int has_failed = fails_on("close", fd, READS);
  int result = REAL(close)(fd);
  if (has_failed) errno = fault_errno;
  return has_failed ? -1 : result;
}

/** Node makes these calls without the C library's functions. */
long syscall(long number, ...) {
  NEXT_ARGUMENTS(number, a, 6);
  if (number == SYS_close) return close(a[0]);
  const char *path = (const char *)a[1];
  if (number == SYS_statx && (*path ? fails("statx", path, READS) : fails_on("statx", a[0], READS))) return -1;
  if (number == SYS_copy_file_range && fails_on("copy_file_range", a[0], READS)) return -1;
  return REAL(syscall)(number, a[0], a[1], a[2], a[3], a[4], a[5]);
}
