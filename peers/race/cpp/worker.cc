// The race's worker for LevelDB, or with -DROCKSDB or -DLMDB for those. It repeats
// job.go, worker.go, ycsb.go and package gen, so that no call crosses from Go to C++.
//
// Standard input holds a job. Each step's outcome is one line of JSON.
#include <sys/resource.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <deque>
#include <future>
#include <optional>
#include <thread>

#ifdef LMDB
#include "btree.h"
#else
#include "lsm.h"
#endif

namespace {

constexpr int64_t kHeadOps = 16, kTouchStride = 500, kLongestScan = 100;

std::atomic<bool> time_up;

int64_t Now() {
  return std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count();
}

int64_t CpuTime() {
  rusage u;
  getrusage(RUSAGE_SELF, &u);
  return (u.ru_utime.tv_sec + u.ru_stime.tv_sec) * 1000000000LL +
         (u.ru_utime.tv_usec + u.ru_stime.tv_usec) * 1000LL;
}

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

int64_t Scatter(uint64_t i, uint64_t n) { return i * 2654435761 % n; }

// One thread's part of a step.
class alignas(64) Thread {
 public:
  Thread(const Step& s, int id) : step_(s), id_(id), rand_{Rand{s.seed + id}.Next()} {
    if (job.shape == "random") stride_ = UINT64_MAX / job.num;
    key_ = (job.shape == "prefixed" ? job.prefix : "") + std::string(stride_ ? 32 : 16, '0') + ".";
    if (s.op == "filltimed") latency.resize(s.count);
  }

  void Loop() {
    const std::string& op = step_.op;
#ifdef LMDB
    if (op == "fillseq" || op == "fillrandom") return LoadSorted();
#endif
    if (op == "fillseq") return Repeat([&](int64_t i) { Put(Key(i)); });
    if (op == "fillrandom") return Repeat([&](int64_t) { PutRandom(); });
    if (op == "filltimed") {
      int64_t last = Now();
      return Repeat([&](int64_t i) {
        PutRandom();
        int64_t now = Now();
        latency[i] = now - last;
        last = now;
      });
    }
    if (op == "touch") return Repeat([&](int64_t i) { Put(Key(i * kTouchStride)); });
    if (op == "get" || op == "getwriting") return Repeat([&](int64_t) { Get(RandomKey()); });
    if (op == "geteach") return Repeat([&](int64_t i) { Get(Key(Scatter(i, job.num))); });
    if (op == "gethot") return Repeat([&](int64_t) { Get(Key(rand_.Below((job.num + 99) / 100))); });
    if (op == "getmissing") return Repeat([&](int64_t) { Get(Absent(rand_.Below(job.num))); });
    if (op == "seek") return Repeat([&](int64_t) { Seek(1); });
    if (op == "seeknext") return Repeat([&](int64_t) { Seek(11); });
    if (op == "putseek") return Repeat([&](int64_t) { PutRandom(), Seek(1); });
    if (op == "scan" || op == "scanback") return client_.Scan(tally, op == "scan");
    if (op == "compact") return client_.Compact();
    if (op == "settle") return Settle();
    if (op == "ycsb-a") return Repeat([&](int64_t) { ReadOrUpdate(50); });
    if (op == "ycsb-b") return Repeat([&](int64_t) { ReadOrUpdate(5); });
    if (op == "ycsb-c") return Repeat([&](int64_t) { ReadOrUpdate(0); });
    if (op == "ycsb-d") return Repeat([&](int64_t) { ReadLatestOrInsert(); });
    if (op == "ycsb-e") return Repeat([&](int64_t) { ScanOrInsert(); });
    if (op == "ycsb-f") return Repeat([&](int64_t) { ReadAndMaybeModify(); });
    Fail("unknown operation " + op);
  }

  void PutRandom() { Put(RandomKey()); }

  Tally tally, head;
  int64_t ops = 0;
  std::vector<int64_t> latency;

 private:
  template <typename F>
  void Repeat(F once) {
    for (; ops < std::min(kHeadOps, step_.count); ops++) once(ops);
    head = tally;
    for (; ops < step_.count && !time_up.load(std::memory_order_relaxed); ops++) once(ops);
  }

  std::string_view Key(uint64_t n) {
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

  std::string_view Absent(uint64_t n) {
    Key(n);
    return key_;
  }

  std::string_view RandomKey() { return Key(rand_.Below(job.num)); }

  std::string_view Value() {
    if (next_value_ + job.value_size > job.pool.size()) next_value_ = 0;
    next_value_ += job.value_size;
    return {job.pool.data() + next_value_ - job.value_size, job.value_size};
  }

  void Put(std::string_view key) { client_.Put(key, Value()); }
  void Get(std::string_view key) { client_.Get(tally, key); }
  void Seek(int64_t limit) { client_.Seek(tally, RandomKey(), limit); }

#ifdef LMDB
  // LoadSorted stores, in order, the pairs that the fill would leave.
  void LoadSorted() {
    if (step_.op == "fillseq") {
      Repeat([&](int64_t i) { Put(Key(i)); });
    } else {
      std::vector<std::string_view> latest(job.num);
      Repeat([&](int64_t) { latest[rand_.Below(job.num)] = Value(); });
      for (int64_t n = 0; n < job.num; n++) {
        if (!latest[n].empty()) client_.Put(Key(n), latest[n]);
      }
    }
    client_.Commit();
  }
#endif

  int64_t Rank() {
    int64_t bin = rand_.Below(job.zipf.size() - 1);
    return job.zipf[bin] + rand_.Below(job.zipf[bin + 1] - job.zipf[bin]);
  }

  bool Chance(int percent) { return rand_.Below(100) < percent; }

  std::string_view Inserted(int64_t first, int64_t k) { return Absent(Scatter(first + k * step_.threads + id_, job.num)); }

  void ReadOrUpdate(int updates) {
    std::string_view key = Key(Scatter(Rank(), job.num));
    Chance(updates) ? Put(key) : Get(key);
  }

  void ReadAndMaybeModify() {
    std::string_view key = Key(Scatter(Rank(), job.num));
    Get(key);
    if (Chance(50)) Put(key);
  }

  void ReadLatestOrInsert() {
    if (Chance(5)) return Put(Inserted(0, inserts_++));
    int64_t age = Rank();
    Get(age < inserts_ ? Inserted(0, inserts_ - 1 - age) : Key(Scatter(job.num - 1 - (age - inserts_), job.num)));
  }

  void ScanOrInsert() {
    if (Chance(5)) return Put(Inserted(job.num / 2, inserts_++));
    std::string_view from = Key(Scatter(Rank(), job.num - kLongestScan));
    client_.Seek(tally, from, 1 + rand_.Below(kLongestScan));
  }

  static void Settle() {
    const int64_t window = 200000000;
    for (int i = 0; i < 300; i++) {
      int64_t before = CpuTime();
      std::this_thread::sleep_for(std::chrono::nanoseconds(window));
      if (CpuTime() - before < window / 20) return;
    }
  }

  const Step& step_;
  int id_;
  Client client_;
  Rand rand_;
  uint64_t stride_ = 0;
  std::string key_;  // a key, and a last byte that makes it an absent one
  size_t next_value_ = 0;
  int64_t inserts_ = 0;
};

int64_t Rewrite(const std::atomic<bool>& stop) {
  const Step& fill = job.steps[0];
  std::optional<Thread> t;
  int64_t ops = 0;
  do {
    if (ops++ % fill.count == 0) t.emplace(fill, 0);
    t->PutRandom();
  } while (!stop);
  return ops;
}

void Run(const Step& s, int64_t opening) {
  int64_t cpu = CpuTime(), writer_ops = 0;
  std::deque<Thread> threads;
  for (int i = 0; i < s.threads; i++) threads.emplace_back(s, i);
  std::atomic<bool> stop{false};
  std::promise<void> done;
  std::thread writer, timer;
  time_up = false;
  if (s.op == "getwriting") writer = std::thread([&] { writer_ops = Rewrite(stop); });
  if (s.limit > 0) {
    timer = std::thread([&, end = done.get_future()] {
      end.wait_for(std::chrono::nanoseconds(s.limit));
      time_up = true;
    });
  }

  int64_t start = Now();
  std::vector<std::thread> others;
  for (int i = 1; i < s.threads; i++) others.emplace_back([&, i] { threads[i].Loop(); });
  threads[0].Loop();
  for (auto& t : others) t.join();
  int64_t wall = Now() - start;
  stop = true;
  done.set_value();
  if (writer.joinable()) writer.join();
  if (timer.joinable()) timer.join();

  int64_t ops = 0, p999 = 0, worst = 0;
  Tally all, head;
  for (auto& t : threads) {
    ops += t.ops;
    all.Merge(t.tally);
    head.Merge(t.head);
  }
  bool cut = s.limit > 0 && s.op != "scan" && ops < s.count * s.threads;
  if (s.op == "scan" || s.op == "scanback") ops = all.found;
  if (s.op == "compact") ops = job.num;
  if (auto& l = threads[0].latency; !l.empty()) {
    std::sort(l.begin(), l.end());
    p999 = l[l.size() * 999 / 1000], worst = l.back();
  }
  std::cout << "{\"Found\":" << all.found << ",\"Digest\":" << all.digest << ",\"Head\":{\"Found\":" << head.found
            << ",\"Digest\":" << head.digest << "},\"Ops\":" << ops << ",\"Opening\":" << opening << ",\"Wall\":" << wall
            << ",\"CPU\":" << CpuTime() - cpu << ",\"P999\":" << p999 << ",\"Worst\":" << worst
            << ",\"WriterOps\":" << writer_ops << ",\"Cut\":" << std::boolalpha << cut << "}" << std::endl;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) Fail("usage: worker DIR < JOB");
  ReadJob();
  int64_t start = Now();
  Open(argv[1]);
  int64_t opening = Now() - start;
  for (const Step& s : job.steps) Run(s, opening);
  Close();
}
