// Serves one C++ LevelDB database, with paranoid checks, over standard input
// and output. remote_test.go describes the protocol.
#include <leveldb/comparator.h>
#include <leveldb/db.h>
#include <leveldb/filter_policy.h>
#include <leveldb/write_batch.h>

#include <iostream>
#include <memory>
#include <set>
#include <string>
#include <vector>

using leveldb::Slice;
using leveldb::Status;
using Words = std::vector<std::string>;

class Reversed : public leveldb::Comparator {
  int Compare(const Slice& a, const Slice& b) const override { return b.compare(a); }
  const char* Name() const override { return "interop.reversed"; }
  void FindShortestSeparator(std::string*, const Slice&) const override {}
  void FindShortSuccessor(std::string*) const override {}
};

static bool Receive(Words* words) {
  size_t count, size;
  if (!(std::cin >> count)) return false;
  words->assign(count, "");
  for (std::string& word : *words) {
    if (!(std::cin >> size).ignore()) return false;
    word.resize(size);
    std::cin.read(&word[0], size);
  }
  return count > 0 && std::cin.good();
}

static void Send(const Status& status, const Words& words = {}) {
  std::string error = status.ok() ? "" : status.ToString();
  std::cout << words.size() + 1 << '\n' << error.size() << '\n' << error;
  for (const std::string& word : words) std::cout << word.size() << '\n' << word;
  std::cout.flush();
}

static Status Answer(leveldb::DB* db, const Words& in, Words* out) {
  leveldb::ReadOptions read;
  read.verify_checksums = true;
  if (in[0] == "write" || in[0] == "transact") {
    leveldb::WriteBatch batch;
    for (size_t i = 1; i + 1 < in.size(); i += 2) {
      if (in[i + 1].empty()) {
        batch.Delete(in[i]);
      } else {
        batch.Put(in[i], in[i + 1].substr(1));
      }
    }
    return db->Write({}, &batch);
  }
  if (in[0] == "get") {
    for (size_t i = 1; i < in.size(); i++) {
      std::string value;
      Status status = db->Get(read, in[i], &value);
      if (!status.ok() && !status.IsNotFound()) return status;
      out->push_back(status.ok() ? "=" + value : "");
    }
    return Status::OK();
  }
  if (in[0] == "scan" || in[0] == "scanback") {
    bool back = in[0] == "scanback";
    std::unique_ptr<leveldb::Iterator> it(db->NewIterator(read));
    for (back ? it->SeekToLast() : it->SeekToFirst(); it->Valid(); back ? it->Prev() : it->Next()) {
      out->push_back(it->key().ToString());
      out->push_back("=" + it->value().ToString());
    }
    return it->status();
  }
  if (in[0] == "compact" && in.size() == 3) {
    Slice from(in[1]), to(in[2]);
    db->CompactRange(&from, &to);
  } else if (in[0] == "compact") {
    db->CompactRange(nullptr, nullptr);
  } else if (in[0] == "snapshot") {
    db->GetSnapshot();
  } else {
    return Status::InvalidArgument("unknown request", in[0]);
  }
  return Status::OK();
}

int main(int argc, char** argv) {
  if (argc < 2) return 2;
  std::ios::sync_with_stdio(false);
  std::set<std::string> flags(argv + 2, argv + argc);
  Reversed reversed;
  std::unique_ptr<const leveldb::FilterPolicy> bloom(leveldb::NewBloomFilterPolicy(10));
  leveldb::Options options;
  options.create_if_missing = flags.count("create");
  options.paranoid_checks = true;
  options.write_buffer_size = 64 << 10;  // the least that LevelDB takes
  options.max_file_size = 1 << 20;       // likewise
  options.reuse_logs = flags.count("reuse");
  if (flags.count("bloom")) options.filter_policy = bloom.get();
  if (flags.count("reversed")) options.comparator = &reversed;
  if (flags.count("plain")) options.compression = leveldb::kNoCompression;
  if (flags.count("largebuffer")) options.write_buffer_size = 4 << 20;

  leveldb::DB* db = nullptr;
  Status status;
  if (flags.count("repair")) status = leveldb::RepairDB(argv[1], options);
  if (status.ok()) status = leveldb::DB::Open(options, argv[1], &db);
  Send(status);
  for (Words in; status.ok() && Receive(&in);) {
    Words out;
    Status result = Answer(db, in, &out);
    Send(result, out);
  }
  // A database must not be deleted while it has snapshots, so such a run ends as a crash would.
  if (flags.count("abandon")) _Exit(0);
  delete db;
}
