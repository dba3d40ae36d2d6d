// LMDB, which is loaded once and then only read.
#pragma once

#include <lmdb.h>

#include "job.h"

inline MDB_env* env;
inline MDB_dbi dbi;

inline void Check(int code) {
  if (code != 0) Fail(mdb_strerror(code));
}

inline MDB_val Val(std::string_view s) { return {s.size(), const_cast<char*>(s.data())}; }
inline std::string_view View(const MDB_val& v) { return {static_cast<const char*>(v.mv_data), v.mv_size}; }

inline void Open(const char* dir) {
  Check(mdb_env_create(&env));
  Check(mdb_env_set_mapsize(env, 4 * job.num * (job.value_size + 128) + (64 << 20)));
  // MDB_NOTLS lets a Client be destroyed by a thread other than its user.
  Check(mdb_env_open(env, dir, MDB_NOSYNC | MDB_NOTLS, 0666));
  MDB_txn* txn;
  Check(mdb_txn_begin(env, nullptr, MDB_RDONLY, &txn));
  Check(mdb_dbi_open(txn, nullptr, 0, &dbi));
  Check(mdb_txn_commit(txn));
}

inline void Close() { mdb_env_close(env); }

// A Client is one thread's way into the database. Each read sees the latest
// state, as in the other engines. The cheapest way to that is to renew one
// transaction and one cursor.
class Client {
 public:
  Client() {
    Check(mdb_txn_begin(env, nullptr, MDB_RDONLY, &reader_));
    Check(mdb_cursor_open(reader_, dbi, &cursor_));
    mdb_txn_reset(reader_);
  }

  Client(const Client&) = delete;

  ~Client() {
    mdb_cursor_close(cursor_);
    mdb_txn_abort(reader_);
  }

  // Put takes ascending keys only. Commit stores the last of them.
  void Put(std::string_view key, std::string_view value) {
    if (writer_ == nullptr) Check(mdb_txn_begin(env, nullptr, 0, &writer_));
    MDB_val k = Val(key), v = Val(value);
    Check(mdb_put(writer_, dbi, &k, &v, MDB_APPEND));
    if (++puts_ % 10000 == 0) Commit();
  }

  void Commit() {
    if (writer_ != nullptr) Check(mdb_txn_commit(writer_));
    writer_ = nullptr;
  }

  void Get(Tally& tally, std::string_view key) {
    Check(mdb_txn_renew(reader_));
    MDB_val k = Val(key), v;
    int code = mdb_get(reader_, dbi, &k, &v);
    if (code != MDB_NOTFOUND) {
      Check(code);
      tally.Add(key, View(v));
    }
    mdb_txn_reset(reader_);
  }

  void Seek(Tally& tally, std::string_view from, int64_t limit) { Walk(tally, from, MDB_SET_RANGE, MDB_NEXT, limit); }

  void Scan(Tally& tally, bool forwards) {
    Walk(tally, {}, forwards ? MDB_FIRST : MDB_LAST, forwards ? MDB_NEXT : MDB_PREV, INT64_MAX);
  }

  void Compact() { Fail("LMDB has no compaction"); }

 private:
  void Walk(Tally& tally, std::string_view from, MDB_cursor_op first, MDB_cursor_op next, int64_t limit) {
    Check(mdb_txn_renew(reader_));
    Check(mdb_cursor_renew(reader_, cursor_));
    MDB_val k = Val(from), v;
    int code = mdb_cursor_get(cursor_, &k, &v, first);
    for (; code == 0; code = mdb_cursor_get(cursor_, &k, &v, next)) {
      tally.Add(View(k), View(v));
      if (--limit == 0) break;
    }
    if (code != MDB_NOTFOUND) Check(code);
    mdb_txn_reset(reader_);
  }

  MDB_txn* reader_;
  MDB_cursor* cursor_;
  MDB_txn* writer_ = nullptr;
  int64_t puts_ = 0;
};
