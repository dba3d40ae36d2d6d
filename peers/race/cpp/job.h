// The job, and what the worker shares with its engines.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <string>
#include <string_view>
#include <vector>

struct Step {
  std::string op;
  int64_t count;
  int threads;
  uint64_t seed;
  int64_t limit;  // in nanoseconds; 0 for none
};

inline struct Job {
  std::string shape, prefix, pool;
  int64_t num, buffer, cache;
  int open_files;  // 0 for the engine's default
  size_t value_size;
  bool sync;
  std::vector<Step> steps;
  std::vector<int64_t> zipf;
} job;

[[noreturn]] inline void Fail(const std::string& why) {
  std::cerr << why << std::endl;
  std::_Exit(1);
}

// ReadJob reads what encodeForCpp wrote.
inline void ReadJob() {
  size_t steps = 0, zipf = 0, pool = 0;
  std::cin >> job.shape >> job.prefix >> job.num >> job.value_size >> job.buffer >> job.cache >> job.open_files >>
      job.sync >> steps >> zipf >> pool;
  job.steps.resize(steps);
  for (Step& s : job.steps) std::cin >> s.op >> s.count >> s.threads >> s.seed >> s.limit;
  job.zipf.resize(zipf);
  for (int64_t& rank : job.zipf) std::cin >> rank;
  job.pool.resize(pool);
  std::cin.ignore().read(job.pool.data(), pool);
  if (!std::cin) Fail("the job on standard input is cut short");
}

// Words are little-endian here; on another machine the digests would disagree.
inline uint64_t Load(const char* p) {
  uint64_t v;
  std::memcpy(&v, p, 8);
  return v;
}

inline void Store(char* p, uint64_t v) { std::memcpy(p, &v, 8); }

// A Tally sums up the pairs that were read, in order.
struct Tally {
  int64_t found = 0;
  uint64_t digest = 0;

  template <typename Key, typename Value>
  void Add(const Key& key, const Value& value) {
    found++;
    digest = digest * 31 + Load(key.data() + key.size() - 8) + Load(value.data()) + value.size();
  }

  void Merge(const Tally& other) {
    found += other.found;
    digest += other.digest;
  }
};
