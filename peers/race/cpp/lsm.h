// LevelDB, or with -DROCKSDB RocksDB.
#pragma once

#include <memory>

#include "job.h"

#ifdef ROCKSDB
#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>
namespace kv = rocksdb;
#else
#include <leveldb/cache.h>
#include <leveldb/db.h>
#include <leveldb/filter_policy.h>
namespace kv = leveldb;
#endif

inline kv::DB* db;
inline kv::ReadOptions read_options;
inline kv::WriteOptions write_options;

inline void Check(const kv::Status& s) {
  if (!s.ok()) Fail(s.ToString());
}

inline kv::Slice Slice(std::string_view s) { return {s.data(), s.size()}; }

inline void Open(const char* dir) {
  kv::Options o;
  o.create_if_missing = true;
  o.write_buffer_size = job.buffer;
  o.compression = kv::kSnappyCompression;
  if (job.open_files > 0) o.max_open_files = job.open_files + 10;  // ten are kept for files other than tables
#ifdef ROCKSDB
  kv::BlockBasedTableOptions table;
  table.block_cache = kv::NewLRUCache(job.cache);
  table.filter_policy.reset(kv::NewBloomFilterPolicy(10));
  o.table_factory.reset(kv::NewBlockBasedTableFactory(table));
#else
  o.block_cache = kv::NewLRUCache(job.cache);
  o.filter_policy = kv::NewBloomFilterPolicy(10);
#endif
  write_options.sync = job.sync;
  Check(kv::DB::Open(o, dir, &db));
}

inline void Close() { delete db; }

// A Client is one thread's way into the database.
class Client {
 public:
  void Put(std::string_view key, std::string_view value) { Check(db->Put(write_options, Slice(key), Slice(value))); }

  void Get(Tally& tally, std::string_view key) {
#ifdef ROCKSDB
    kv::PinnableSlice value(&value_);  // no copy from a cached block
    kv::Status s = db->Get(read_options, db->DefaultColumnFamily(), Slice(key), &value);
#else
    std::string& value = value_;
    kv::Status s = db->Get(read_options, Slice(key), &value);
#endif
    if (s.IsNotFound()) return;
    Check(s);
    tally.Add(key, value);
  }

  void Seek(Tally& tally, std::string_view from, int64_t limit) {
    std::unique_ptr<kv::Iterator> it(db->NewIterator(read_options));
    for (it->Seek(Slice(from)); it->Valid(); it->Next()) {
      tally.Add(it->key(), it->value());
      if (--limit == 0) break;
    }
    Check(it->status());
  }

  void Scan(Tally& tally, bool forwards) {
    std::unique_ptr<kv::Iterator> it(db->NewIterator(read_options));
    if (forwards) {
      for (it->SeekToFirst(); it->Valid(); it->Next()) tally.Add(it->key(), it->value());
    } else {
      for (it->SeekToLast(); it->Valid(); it->Prev()) tally.Add(it->key(), it->value());
    }
    Check(it->status());
  }

  void Compact() {
#ifdef ROCKSDB
    Check(db->CompactRange(kv::CompactRangeOptions(), nullptr, nullptr));
#else
    db->CompactRange(nullptr, nullptr);
#endif
  }

 private:
  std::string value_;
};
