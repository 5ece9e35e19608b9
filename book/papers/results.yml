# The numbered results that each paper's chapter must cover. A result's id is KEY-KIND-NUMBER.
# The build fails if a notebook leaves one out, repeats one, or records one that is not here.
gr2018:
  name: Gajek and Rudź (2018)
  results:
    theorem: [1, 2, 3]
    lemma: [1]
    section: [3]
gr2020:
  name: Gajek and Rudź (2020)
  results:
    theorem: [3.1, 3.2, 3.5, 3.6]
    lemma: [2.1, 2.4, 2.6, 2.7]
    corollary: [2.2, 2.5, 3.4, 3.7]
    remark: [2.3, 3.3, 3.8, 3.9]
    example: [4.1, 4.2]
    figure: [1, 2]
dr2009:
  name: Diasparra and Romera (2009)
  results:
    theorem: [1, 2]
    lemma: [1, 2]
    proposition: [1]
    corollary: [1]
    remark: [1, 3, 4, 5]
    section: [2]
    table: [1, 2]
    figure: [1, 2]
quang2014:
  name: Quang (2014)
  results:
    theorem: [3.1, 3.2, 4.1, 4.2]
    lemma: [4.1, 4.2]
    remark: [4.1, 4.2, 4.3, 4.4]
    section: [5]
    table: [1]
kss2020:
  name: Kuras, Sprindys and Šiaulys (2020)
  results:
    theorem: [1, 2, 3, 4, 5, 6]
    lemma: [1]
    corollary: [1, 2, 3, 4]
    remark: [1]
    example: [1, 2, 3]
    figure: [1, 2, 3]
