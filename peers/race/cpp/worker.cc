// The race's worker for LevelDB, or with -DROCKSDB for RocksDB. It repeats
// job.go, worker.go and package gen, so that no call crosses from Go to C++.
//
// Standard input holds a job: the setting, the steps, and the pool of values,
// as written by encodeForCpp. Each step's outcome is one line of JSON.
#include <sys/resource.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <memory>
#include <string>
#include <thread>
#include <vector>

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

namespace {

struct Step {
  std::string op;
  int64_t count;
  int threads;
  uint64_t seed;
};

struct Job {
  std::string shape, prefix, pool;
  int64_t num, buffer, cache;
  size_t value_size;
  bool sync;
  std::vector<Step> steps;
} job;

kv::DB* db;
kv::ReadOptions read_options;
kv::WriteOptions write_options;

[[noreturn]] void Fail(const std::string& why) {
  std::cerr << why << std::endl;
  std::_Exit(1);
}

void Check(const kv::Status& s) {
  if (!s.ok()) Fail(s.ToString());
}

int64_t Now() {
  return std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count();
}

int64_t CpuTime() {
  rusage u;
  getrusage(RUSAGE_SELF, &u);
  return (u.ru_utime.tv_sec + u.ru_stime.tv_sec) * 1000000000LL +
         (u.ru_utime.tv_usec + u.ru_stime.tv_usec) * 1000LL;
}

// Words are little-endian here; on another machine the digests would disagree.
uint64_t Load(const char* p) {
  uint64_t v;
  std::memcpy(&v, p, 8);
  return v;
}

void Store(char* p, uint64_t v) { std::memcpy(p, &v, 8); }

struct Rand {
  uint64_t state;
  uint64_t Next() {
    uint64_t z = state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
  }
  int64_t Below(int64_t n) { return static_cast<unsigned __int128>(Next()) * static_cast<uint64_t>(n) >> 64; }
};

uint64_t EightDigits(uint64_t n) {
  uint64_t x = n / 10000 | (n % 10000) << 32;
  uint64_t q = (x * 10486 >> 20) & 0x0000007f0000007f;
  x = q | (x - q * 100) << 16;
  q = (x * 103 >> 10) & 0x000f000f000f000f;
  return q | (x - q * 10) << 8 | 0x3030303030303030;
}

// One thread's part of a step.
class alignas(64) Thread {
 public:
  Thread(const Step& s, int id) : rand_{Rand{s.seed + id}.Next()} {
    if (job.shape == "random") stride_ = UINT64_MAX / job.num;
    key_ = (job.shape == "prefixed" ? job.prefix : "") + std::string(stride_ ? 32 : 16, '0') + ".";
    if (s.op == "filltimed") latency.resize(s.count);
  }

  void Loop(const Step& s) {
    auto repeat = [&](auto once) {
      for (int64_t i = 0; i < s.count; i++) once(i);
    };
    if (s.op == "fillseq") return repeat([&](int64_t i) { Put(Key(i)); });
    if (s.op == "fillrandom") return repeat([&](int64_t) { PutRandom(); });
    if (s.op == "filltimed") {
      int64_t last = Now();
      return repeat([&](int64_t i) {
        PutRandom();
        int64_t now = Now();
        latency[i] = now - last;
        last = now;
      });
    }
    if (s.op == "get" || s.op == "getwriting") return repeat([&](int64_t) { Get(RandomKey()); });
    if (s.op == "gethot") return repeat([&](int64_t) { Get(Key(rand_.Below((job.num + 99) / 100))); });
    if (s.op == "getmissing") return repeat([&](int64_t) { RandomKey(), Get(key_); });
    if (s.op == "seek") return repeat([&](int64_t) { Seek(1); });
    if (s.op == "seeknext") return repeat([&](int64_t) { Seek(11); });
    if (s.op == "putseek") return repeat([&](int64_t) { PutRandom(), Seek(1); });
    if (s.op == "scan" || s.op == "scanback") return Scan(s.op == "scan");
    if (s.op == "settle") return Settle();
    Fail("unknown operation " + s.op);
  }

  void PutRandom() { Put(RandomKey()); }

  int64_t found = 0;
  uint64_t digest = 0;
  std::vector<int64_t> latency;

 private:
  kv::Slice Key(uint64_t n) {
    char* key = key_.data();
    size_t size = key_.size() - 1;
    if (stride_ == 0) {
      Store(key + size - 16, EightDigits(n / 100000000));
      Store(key + size - 8, EightDigits(n % 100000000));
    } else {
      Rand r{n};
      Store(key, __builtin_bswap64(n * stride_ + r.Next() % stride_));
      for (size_t i = 8; i < size; i += 8) Store(key + i, __builtin_bswap64(r.Next()));
    }
    return {key, size};
  }

  kv::Slice RandomKey() { return Key(rand_.Below(job.num)); }

  void Add(const kv::Slice& key, const kv::Slice& value) {
    found++;
    digest = digest * 31 + Load(key.data() + key.size() - 8) + Load(value.data()) + value.size();
  }

  void Put(const kv::Slice& key) {
    if (next_value_ + job.value_size > job.pool.size()) next_value_ = 0;
    Check(db->Put(write_options, key, {job.pool.data() + next_value_, job.value_size}));
    next_value_ += job.value_size;
  }

  void Get(const kv::Slice& key) {
#ifdef ROCKSDB
    kv::PinnableSlice value(&value_);  // no copy from a cached block
    kv::Status s = db->Get(read_options, db->DefaultColumnFamily(), key, &value);
#else
    std::string& value = value_;
    kv::Status s = db->Get(read_options, key, &value);
#endif
    if (s.IsNotFound()) return;
    Check(s);
    Add(key, value);
  }

  void Seek(int64_t limit) {
    std::unique_ptr<kv::Iterator> it(db->NewIterator(read_options));
    for (it->Seek(RandomKey()); it->Valid(); it->Next()) {
      Add(it->key(), it->value());
      if (--limit == 0) break;
    }
    Check(it->status());
  }

  void Scan(bool forwards) {
    std::unique_ptr<kv::Iterator> it(db->NewIterator(read_options));
    if (forwards) {
      for (it->SeekToFirst(); it->Valid(); it->Next()) Add(it->key(), it->value());
    } else {
      for (it->SeekToLast(); it->Valid(); it->Prev()) Add(it->key(), it->value());
    }
    Check(it->status());
  }

  static void Settle() {
    const int64_t window = 200000000;
    for (int i = 0; i < 300; i++) {
      int64_t before = CpuTime();
      std::this_thread::sleep_for(std::chrono::nanoseconds(window));
      if (CpuTime() - before < window / 20) return;
    }
  }

  Rand rand_;
  uint64_t stride_ = 0;
  std::string key_;  // a key, and a last byte that makes it an absent one
  std::string value_;
  size_t next_value_ = 0;
};

int64_t Rewrite(const std::atomic<bool>& stop) {
  const Step& fill = job.steps[0];
  Thread t(fill, 0);
  int64_t ops = 0;
  do {
    t.PutRandom();
    if (++ops % fill.count == 0) t = Thread(fill, 0);
  } while (!stop);
  return ops;
}

void Run(const Step& s) {
  int64_t cpu = CpuTime(), writer_ops = 0;
  std::vector<Thread> threads;
  for (int i = 0; i < s.threads; i++) threads.emplace_back(s, i);
  std::atomic<bool> stop{false};
  std::thread writer;
  if (s.op == "getwriting") writer = std::thread([&] { writer_ops = Rewrite(stop); });

  int64_t start = Now();
  std::vector<std::thread> others;
  for (int i = 1; i < s.threads; i++) others.emplace_back([&, i] { threads[i].Loop(s); });
  threads[0].Loop(s);
  for (auto& t : others) t.join();
  int64_t wall = Now() - start;
  stop = true;
  if (writer.joinable()) writer.join();

  int64_t ops = s.count * s.threads, found = 0, p999 = 0, worst = 0;
  uint64_t digest = 0;
  for (auto& t : threads) found += t.found, digest += t.digest;
  if (s.op == "scan" || s.op == "scanback") ops = found;
  if (auto& l = threads[0].latency; !l.empty()) {
    std::sort(l.begin(), l.end());
    p999 = l[l.size() * 999 / 1000], worst = l.back();
  }
  std::cout << "{\"Found\":" << found << ",\"Digest\":" << digest << ",\"Ops\":" << ops
            << ",\"Wall\":" << wall << ",\"CPU\":" << CpuTime() - cpu << ",\"P999\":" << p999
            << ",\"Worst\":" << worst << ",\"WriterOps\":" << writer_ops << "}" << std::endl;
}

void ReadJob() {
  size_t steps = 0, pool = 0;
  std::cin >> job.shape >> job.prefix >> job.num >> job.value_size >> job.buffer >> job.cache >> job.sync >> steps >> pool;
  job.steps.resize(steps);
  for (Step& s : job.steps) std::cin >> s.op >> s.count >> s.threads >> s.seed;
  job.pool.resize(pool);
  std::cin.ignore().read(job.pool.data(), pool);
  if (!std::cin) Fail("the job on standard input is cut short");
}

void Open(const char* dir) {
  kv::Options o;
  o.create_if_missing = true;
  o.write_buffer_size = job.buffer;
  o.compression = kv::kSnappyCompression;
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

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) Fail("usage: worker DIR < JOB");
  ReadJob();
  Open(argv[1]);
  for (const Step& s : job.steps) Run(s);
  delete db;
}
